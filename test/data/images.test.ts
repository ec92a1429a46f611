import jpeg from 'jpeg-js';
import { type PackerOptions, PNG } from 'pngjs';
import { describe, expect, it } from 'vitest';
import { loadDataset, loadSamples } from '../../compiler/data/index.ts';
import { tensor } from '../../compiler/graph/tensor.ts';
import { floatPort, folderOf } from './files.ts';

/** One row of RGBA pixels. */
function png(rgba: number[], options: PackerOptions = {}) {
  const data = Buffer.from((options.bitDepth === 16 ? Uint16Array : Uint8Array).from(rgba).buffer);
  return PNG.sync.write(Object.assign(new PNG({ width: rgba.length / 4, height: 1 }), { data }), options);
}

const grey = (value: number) => png([value, value, value, 255], { colorType: 0 });
const colour = png([10, 20, 30, 0, 200, 100, 50, 255]);

describe('a folder of images', () => {
  it('has a class for each sub-folder, whatever else lies about', async () => {
    const stray = { '.DS_Store': 'x', 'README.txt': 'x', '2/._a.png': 'x', '2/Thumbs.db': 'x', '__MACOSX/a.png': 'x' };
    expect(await loadDataset(folderOf({ '10/a.PNG': grey(255), '2/unnamed': grey(51), ...stray }))).toEqual({
      inputs: tensor('float32', [2, 1, 1, 1], [0.2, 1]),
      labels: tensor('int32', [2], [0, 1]),
      classNames: ['2', '10'],
    });
  });

  it('may be split', async () => {
    const folder = folderOf({ 'train/a/1.png': grey(0), 'val/a/1.png': grey(255) });
    expect([...(await loadDataset(folder, { split: 'test' })).inputs.data]).toEqual([1]);
  });

  it.each([
    { shape: [1, 3, 1, 2], values: [10, 200, 20, 100, 30, 50] },
    { shape: [1, 1, 2, 3], values: [10, 20, 30, 200, 100, 50] },
    { shape: [1, 1, 2, 4], values: [10, 20, 30, 0, 200, 100, 50, 255] },
    { shape: [1, 2], values: [18, 124] },
  ])('is arranged as $shape', async ({ shape, values }) => {
    const { samples, labels } = await loadSamples(folderOf({ 'a.png': colour }), [{ name: 'x', type: 'uint8', shape }]);
    expect([samples, labels]).toEqual([[[tensor('uint8', shape, values)]], undefined]);
  });

  it('keeps 16 bits, beside 8', async () => {
    const folder = folderOf({ 'a.png': png([1, 1, 1, 65535], { bitDepth: 16 }), 'b.png': grey(51) });
    expect((await loadDataset(folder)).inputs).toEqual(tensor('float32', [2, 1, 1, 1], [1 / 65535, 0.2]));
  });

  it('may hold JPEG', async () => {
    const { data } = jpeg.encode({ width: 8, height: 4, data: Buffer.alloc(128, 51) }, 100);
    const { inputs } = await loadDataset(folderOf({ 'a.jpg': data }));
    expect(inputs).toEqual(tensor('float32', [1, 1, 4, 8], Array(32).fill(0.2)));
  });

  it.each([
    ['the wrong size', { 'a.png': grey(0) }, /a\.png.*1x1 pixels.*1x3x1x2.*Resize it to 2x1/],
    ['mixed sizes', { 'a.png': colour, 'b.png': grey(0) }, /b\.png.*1x1 pixels.*a\.png is 2x1/],
    ['a cut image', { 'a.png': colour.subarray(0, 50) }, /cut short/],
    ['too little pixel data', { 'a.png': Buffer.concat([colour.subarray(0, 33), grey(0).subarray(33)]) }, /cut short/],
    ['an enormous claim', { 'a.png': Buffer.from(colour).fill(127, 16, 24) }, /16 megapixels/],
    ['another format', { 'a.png': colour, 'b.bmp': 'BM' }, /b\.bmp.*not a PNG or JPEG/],
    ['an empty class', { 'a/a.png': colour, 'notes/a.txt': '' }, /notes.*no images/],
    ['no images', { 'a.txt': '' }, /no PNG, JPEG or IDX/],
  ])('is refused for %s', async (_, files, message) => {
    await expect(loadSamples(folderOf(files), floatPort(1, 3, 1, 2))).rejects.toThrow(message);
  });
});
