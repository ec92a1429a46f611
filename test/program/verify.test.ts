import { expect, it } from 'vitest';
import { describeLayer } from '../../compiler/program/describe.ts';
import { printProgram } from '../../compiler/program/print.ts';
import { verifyProgram } from '../../compiler/program/verify.ts';
import { convLayer, mapLayer, programOf } from '../support/layers.ts';

const conv = convLayer({ height: 4, width: 6, kernel: 3, stride: 2, pad: 'same', inputChannels: 2, outputChannels: 5 });
const map = mapLayer({ loops: [8], epilogue: [{ kind: 'clamp', min: [0], max: [6] }] });
const [multiply, clamp] = conv.epilogue;

it.each([
  ['has 3 weights, not 90', { ...conv, weights: new Int8Array(3) }],
  ['its sum overflows int32', { ...conv, weights: new Int32Array(90).fill(2 ** 20) }],
  ['a multiply stage cannot take [', { ...conv, epilogue: [{ ...multiply, bias: [2 ** 31 - 1] }, clamp] }],
  ['bias does not fit the channels', { ...conv, epilogue: [{ ...multiply, bias: [1, 2] }, clamp] }],
  ['beyond its stated range', { ...conv, epilogue: [multiply] }],
  ['touches elements 1 to 8 of 8', { ...map, reads: [{ offset: 1, strides: [1] }] }],
  ['a float stage cannot take int32', { ...map, epilogue: [{ kind: 'float', fn: 'add', operand: [1] }] }],
  ['a table stage cannot take', { ...map, epilogue: [{ kind: 'table', first: 0, fractionBits: 0, values: [1] }] }],
])('the verifier finds: %s', (message, layer) => {
  expect(() => verifyProgram(programOf([layer]))).toThrow(message);
});

it('the verifier names a layer that runs too early', () => {
  const early = mapLayer({ name: 'early', loops: [8], input: map.output });
  expect(() => verifyProgram(programOf([early, map]))).toThrow(
    'layer 1, "early": it reads what no earlier layer wrote',
  );
});

it('describes a layer', () => {
  expect(describeLayer(conv)).toEqual({ label: 'conv 3x3/2', input: '4x6x2', output: '2x3x5', macs: 6 * 90 });
});

it('prints a program', () => {
  const text = printProgram(programOf([map]));
  expect(text).toContain('%1: int8 8 in [0, 6] = map (%0)  "relu"');
  expect(text).toContain('  clamp min=[0] max=[6]');
});
