import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { type DataOptions, loadDataset, loadLabels, loadSamples } from '../../compiler/data/index.ts';
import { tensor } from '../../compiler/graph/tensor.ts';
import { fileOf, floatPort } from './files.ts';

const CLEAN = '0.5,-2,1250\n3,4.25,6\n';

async function read(content: string | Uint8Array, options?: DataOptions) {
  const { samples, labels, classNames } = await loadSamples(fileOf(content), floatPort(1, 3), options);
  return { values: samples.flatMap(([{ data }]) => [...data]), labels: labels && [...labels.data], classNames };
}

describe('CSV', () => {
  const values = [0.5, -2, 1250, 3, 4.25, 6];

  it.each([
    ['nothing special', CLEAN],
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
    ['big-endian UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le').swap16()],
    ['a legacy code page', Buffer.from(`°C,µm,Größe\n${CLEAN}`, 'latin1')],
    ['gzip', gzipSync(CLEAN)],
    ['carriage returns', CLEAN.replaceAll('\n', '\r')],
    ['semicolons and decimal commas', '0,5;-2;1.250\r\n3;4,25;6\r\n'],
    ['tabs', '0,5\t−2\t1 250\n3\t4,25\t6'],
    ['aligned columns', '# a b c\n 5e-1  -2  1250\n    3 4.25    6\n'],
    ['a sep= line', 'sep=:\n0.5:-2:1250\n3:4.25:6'],
    ['quotes and thousands', '"0.5", "-2","1,250"\n"3","4.25","6"'],
    ['a title, a header and empty rows', 'Run 7; left arm,,\n\nx,y,z\n0.5,-2,1250\n,,\n3,4.25,6\n\n'],
    ['a row of units', `a,b,c\n-,-,-\n${CLEAN}`],
    ['a margin and trailing separators', ',0.5,-2,1250,\n,3,4.25,6,,\n'],
    ["pandas' index and header", ',0,1,2\n7,0.5,-2,1250\n4,3,4.25,6\n'],
  ])('reads a file with %s', async (_, content) => {
    expect(await read(content)).toEqual({ values });
  });

  it('finds the label by its header, its words or an option', async () => {
    expect(await read('id,Label,a,b,c\n1,7,0.5,-2,1250\n2,0,3,4.25,6')).toEqual({ values, labels: [7, 0] });
    expect(await read('0.5,-2,1250,dog\n3,4.25,6,cat')).toEqual({ values, labels: [1, 0], classNames: ['cat', 'dog'] });
    const options = { labelColumn: ['5'], ignoreColumn: ['t'] };
    expect(await read('t,a,b,c,d\n0:01,0.5,-2,1250,1\n0:02,3,4.25,6,2', options)).toEqual({ values, labels: [1, 2] });
  });

  it('does not take a class named "target" for a header', async () => {
    expect(await read('0.5,-2,1250,target\n3,4.25,6,clutter')).toMatchObject({ values, labels: [1, 0] });
  });

  it('reads regression targets, and a column of labels', async () => {
    expect((await loadDataset(fileOf('a,y\n1,0.5\n2,3'))).labels).toEqual(tensor('float64', [2, 1], [0.5, 3]));
    expect([...(await loadLabels(fileOf('label\n0\n2\n'))).data]).toEqual([0, 2]);
  });

  it('refuses endless lines before it parses them', async () => {
    await expect(read(gzipSync('\n'.repeat(2_000_001)))).rejects.toThrow(/past the limit/);
  });

  it('takes the answer to an ambiguity', async () => {
    expect((await read('1,250;2;3', { decimal: 'comma' })).values).toEqual([1.25, 2, 3]);
    expect((await read('1,250;2;3', { decimal: 'point' })).values).toEqual([1250, 2, 3]);
    expect((await read('0,1,2\n3,4,5', { header: 'yes' })).values).toEqual([3, 4, 5]);
    expect((await read('0,1,2\n3,4,5', { header: 'no' })).values).toEqual([0, 1, 2, 3, 4, 5]);
  });

  it.each([
    ['1;2;3\n1,234;2;3', /line 2 has "1,234".*--decimal/],
    ['0.5;2;3\n1,5;2;3', /line 1 has "0.5".*line 2 has "1,5"/],
    ['1,2,3,4\n5,6,7,8', /line 1 has 4 values, but the model takes 3.*--label-column/],
    ['a,b,label\n1,2,3', /2 values besides its label/],
    ['0,1,2\n3,4,5', /line 1.*--header/],
    ['1,2,3\n\n4,,6', /line 3, column 2 is empty/],
    ['NaN,NaN,NaN\n1,2,3', /line 1, column 1 has "NaN"/],
    ['1,2,3\n4,5,1e999', /line 2, column 3/],
    ['1,2,3\n4,5', /line 2 ends at column 2, but line 1 at column 3/],
    ['1,2,3\n"4,5,6\n', /quote from line 2/],
    ['', /empty/],
  ])('refuses %j', async (content, message) => {
    await expect(read(content)).rejects.toThrow(message);
  });
});
