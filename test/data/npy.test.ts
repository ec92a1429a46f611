import { describe, expect, it } from 'vitest';
import { encodeNpy, parseNpy, readNpy } from '../../compiler/data/npy.ts';
import { encodeNpz, parseNpz } from '../../compiler/data/npz.ts';
import { QcError } from '../../compiler/errors.ts';
import { ELEMENT_TYPES, type ElementType, tensor } from '../../compiler/graph/tensor.ts';

function npy(descr: string, shape: string, hex: string, { version = 1, fortran = 'False' } = {}) {
  const dict = `{'descr': ${descr}, 'fortran_order': ${fortran}, 'shape': ${shape}, }\n`;
  const length = version === 1 ? [dict.length, 0] : [dict.length, 0, 0, 0];
  return Buffer.from([
    0x93,
    ...Buffer.from('NUMPY'),
    version,
    0,
    ...length,
    ...Buffer.from(dict),
    ...Buffer.from(hex, 'hex'),
  ]);
}

describe('.npy', () => {
  it.each(Object.keys(ELEMENT_TYPES) as ElementType[])('round-trips %s at any rank', (type) => {
    const low = Math.max(ELEMENT_TYPES[type].min, -(2 ** 40));
    const high = Math.min(ELEMENT_TYPES[type].max, 2 ** 40);
    for (const array of [tensor(type, [], [high]), tensor(type, [2], [low, high]), tensor(type, [2, 1], [1, low])]) {
      expect(parseNpy(encodeNpy(array))).toEqual(array);
    }
  });

  it.each([1, 2, 3])('reads version %i', (version) => {
    expect(parseNpy(npy("'|i1'", '(2,)', 'ff02', { version }))).toEqual(tensor('int8', [2], [-1, 2]));
  });

  it('reads big-endian data', () => {
    expect(parseNpy(npy("'>i2'", '(2,)', '0102fffe'))).toEqual(tensor('int16', [2], [258, -2]));
  });

  it('reads Fortran order', () => {
    const bytes = npy("'|u1'", '(2, 3)', '010402050306', { fortran: 'True' });
    expect(parseNpy(bytes)).toEqual(tensor('uint8', [2, 3], [1, 2, 3, 4, 5, 6]));
  });

  it('widens float16', () => {
    const bytes = npy("'>f2'", '(5,)', '3c00c1000001fc007bff');
    expect(parseNpy(bytes)).toEqual(tensor('float32', [5], [1, -2.5, 2 ** -24, -Infinity, 65504]));
  });

  it.each([
    ['text', Buffer.from('1,2,3'), /not a \.npy file/],
    ['a cut header', npy("'|i1'", '(2,)', '0102').subarray(0, 20), /header is cut short/],
    ['cut data', npy("'<f4'", '(2,)', '0102'), /needs 8 bytes.*has 2/],
    ['a shape beyond the file', npy("'<f4'", '(99999999999,)', '0102'), /cut short/],
    ['objects', npy("'|O'", '(1,)', '00'), /element type is '\|O'/],
    ['records', npy("[('a', '<i4')]", '(1,)', '00000000'), /record/],
    ['a later version', npy("'|i1'", '(1,)', '00', { version: 4 }), /version 4/],
    ['an integer that a double would round', npy("'>i8'", '(1,)', '0020000000000001'), /9007199254740993/],
  ])('refuses %s', (_, bytes, message) => {
    expect(() => parseNpy(bytes)).toThrow(QcError);
    expect(() => parseNpy(bytes)).toThrow(message);
  });

  it('names a file that is missing', () => {
    expect(() => readNpy('absent.npy')).toThrow(/absent\.npy: no such file/);
  });
});

describe('.npz', () => {
  const arrays = { 'head/scores:0': tensor('float32', [1, 2], [0.5, -1]), data: tensor('int8', [1], [3]) };

  it('round-trips arrays under their ONNX names', () => {
    expect(parseNpz(encodeNpz(arrays))).toEqual(arrays);
  });

  it('refuses a cut archive', () => {
    expect(() => parseNpz(encodeNpz(arrays).subarray(0, 100))).toThrow(/cut short/);
  });
});
