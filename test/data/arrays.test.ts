import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
import { describe, expect, it } from 'vitest';
import { loadDataset, loadOutputs, loadSamples } from '../../compiler/data/index.ts';
import { encodeNpy } from '../../compiler/data/npy.ts';
import { encodeNpz } from '../../compiler/data/npz.ts';
import { tensor, zeros } from '../../compiler/graph/tensor.ts';
import { fileOf, floatPort, folderOf } from './files.ts';

function idx(shape: number[], values: ArrayLike<number>) {
  const sizes = Buffer.from(Uint32Array.from(shape).buffer).swap32();
  return Buffer.concat([Buffer.from([0, 0, 8, shape.length]), sizes, Uint8Array.from(values)]);
}

const x = tensor('float32', [4, 1], [1, 2, 3, 4]);
const y = tensor('int64', [4], [0, 0, 1, 1]);

describe('archives', () => {
  it('give x and y, thinned alike', async () => {
    const file = fileOf(zipSync({ 'x.npy': encodeNpy(x), 'y.npy': encodeNpy(y) }));
    expect(await loadDataset(file, { limit: 2 })).toEqual({
      inputs: tensor('float32', [2, 1], [1, 3]),
      labels: tensor('int32', [2], [0, 1]),
    });
  });

  it('keep y for a port of that name, or for outputs', async () => {
    const port = { name: 'y', type: 'int64', shape: [1] } as const;
    const { samples, labels } = await loadSamples({ x, y }, [{ name: 'x', type: 'float32', shape: [1, 1] }, port]);
    expect([samples[3][1].data[0], labels]).toEqual([1, undefined]);
    expect((await loadOutputs({ x, y }, [{ ...port, name: 'class' }]))[2]).toEqual([tensor('int64', [1], [1])]);
  });
});

describe('IDX', () => {
  const files = {
    'train-images-idx3-ubyte.gz': gzipSync(idx([2, 1, 2], [0, 255, 51, 102])),
    'train-labels-idx1-ubyte': idx([2], [9, 4]),
    't10k-images.idx3-ubyte': idx([1, 1, 2], [255, 0]),
    't10k-labels.idx1-ubyte.gz': gzipSync(idx([1], [3])),
  };

  it('finds the split in a folder, and the labels beside a file', async () => {
    const folder = folderOf(files);
    const train = { inputs: tensor('float32', [2, 1, 1, 2], [0, 1, 0.2, 0.4]), labels: tensor('int32', [2], [9, 4]) };
    expect(await loadDataset(folder)).toEqual(train);
    expect(await loadDataset(join(folder, 'train-images-idx3-ubyte.gz'))).toEqual(train);
    expect(await loadSamples(folder, floatPort(1, 2), { split: 'test' })).toMatchObject({
      samples: [[tensor('float32', [1, 2], [1, 0])]],
      labels: tensor('int32', [1], [3]),
    });
  });
});

describe('scaling', () => {
  const pixels = tensor('uint8', [1, 2], [0, 255]);
  const codes = [
    { name: 'q', type: 'int8', shape: [1, 2], quantization: { scale: 1 / 255, zeroPoint: -128 } },
  ] as const;
  const first = async (...args: Parameters<typeof loadSamples>) => [...(await loadSamples(...args)).samples[0][0].data];

  it('divides bytes by 255 unless told otherwise', async () => {
    expect(await first(pixels, floatPort(1, 2))).toEqual([0, 1]);
    expect(await first(pixels, floatPort(1, 2), { pixelDivisor: 1 })).toEqual([0, 255]);
    expect(await first(pixels, floatPort(1, 2), { pixelMean: [0.5], pixelStd: [0.5, 0.25] })).toEqual([-1, 2]);
  });

  it('quantizes when asked, and never wraps', async () => {
    expect(await first(pixels, codes, { pixelDivisor: 255 })).toEqual([-128, 127]);
    await expect(first(pixels, codes)).rejects.toThrow(/255 does not fit/);
    await expect(first(pixels, codes, { pixelDivisor: 1 })).rejects.toThrow(/scales to 255.*from 0 to 1/);
    await expect(loadOutputs(pixels, floatPort(1, 2))).rejects.toThrow(/Convert the data/);
  });
});

describe('refusals', () => {
  const archive = () => Buffer.from(encodeNpz({ x }));
  const claiming = (size: number) => {
    const bytes = Buffer.from(zipSync({ 'x.npy': encodeNpy(zeros('uint8', [1e5])) }));
    bytes.writeUInt32LE(size, bytes.lastIndexOf('PK\x01\x02') + 24);
    return bytes;
  };

  it.each([
    ['a changed byte in an archive', archive().fill(7, 170, 171), /damaged/],
    ['a cut archive', archive().subarray(0, 150), /cut short/],
    ['an archive that claims too much', claiming(2 ** 31), /2048 MiB, above the limit/],
    ['an archive that holds more than it claims', claiming(200), /damaged/],
    ['an IDX file that claims too much', idx([2 ** 31, 28, 28], []), /cut short/],
    ['a gzip file that claims too much', gzipSync(idx([2 ** 31, 28, 28], [])), /above the limit/],
    ['a gzip file that holds more than it claims', gzipSync(idx([1], new Uint8Array(1e5))), /more than the 9 bytes/],
    ['a cut gzip file', gzipSync(idx([3], [1, 2, 3])).subarray(0, -6), /cut short/],
    ['gzipped zeros', gzipSync(new Uint8Array(1e5)), /holds no/],
    ['an unknown format', Uint8Array.of(8, 7, 18, 3), /format is unknown/],
    ['too few labels', encodeNpz({ x, y: zeros('int8', [3]) }), /4 samples, but its labels are 3/],
  ])('name %s', async (_, content, message) => {
    await expect(loadDataset(fileOf(content))).rejects.toThrow(message);
  });

  it('name both shapes of a wrong layout', async () => {
    await expect(loadSamples(zeros('uint8', [2, 4, 5, 3]), floatPort(1, 3, 4, 5))).rejects.toThrow(
      /2x4x5x3.*1x3x4x5.*NHWC for NCHW/,
    );
  });
});
