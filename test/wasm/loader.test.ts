import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { writeOnnx } from '../../compiler/onnx/write/index.ts';
import { planProgram } from '../../compiler/plan/index.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { compile, run, writeOutput } from '../../index.ts';
import { findTarget } from '../../targets/index.ts';
import { mlp, nested } from '../subnets/models.ts';
import { mapLayer, programOf, randomInputs } from '../support/layers.ts';
import { Network } from '../support/networks.ts';
import { ROOT } from '../support/shared.ts';

const folder = mkdtempSync(join(tmpdir(), 'qc-loader-'));
const path = (name: string) => join(folder, name);
const node = (...args: string[]) => execFileSync(process.execPath, args, { cwd: folder, encoding: 'utf8' });
const loaderOf = async (name: string) => (await import(pathToFileURL(path(`${name}.mjs`)).href)).load;

const graph = nested(mlp);
const file = writeOnnx(graph);
const [x] = new Network(1, false).sample(graph);

const NAMES = ['__proto__', `"'\`\${x}\\`, '</script>*/', 'a\u2028b'];
const plain = programOf([1, 2].map((seed) => mapLayer({ loops: [5 * seed], seed })));
const ported = {
  ...plain,
  inputs: plain.inputs.map((port, i) => ({ ...port, name: NAMES[i] })),
  outputs: plain.outputs.map((port, i) => ({ ...port, name: NAMES[2 + i] })),
};

beforeAll(async () => {
  writeOutput(folder, await compile(file, { target: 'wasm' }));
  const { target } = await findTarget('wasm');
  writeOutput(folder, { files: await target.emit(planProgram(ported, target), 'ported') });
});
afterAll(() => rmSync(folder, { recursive: true }));

describe('load', () => {
  it('is under 4 KB, and finds its module in plain Node and in a worker', async () => {
    expect(readFileSync(path('model.mjs')).length).toBeLessThan(4000);
    const report = `import { load } from './model.mjs'; console.log((await load()).levels);`;
    writeFileSync(path('main.mjs'), report);
    expect(node('main.mjs')).toBe('3\n');
    expect(node('-e', `new (require('node:worker_threads').Worker)('./main.mjs')`)).toBe('3\n');
  });

  it('takes bytes, a URL, a path or a Response', async () => {
    const load = await loaderOf('model');
    const bytes = new Uint8Array(readFileSync(path('model.wasm')));
    const places = [pathToFileURL(path('model.wasm')), path('model.wasm')];
    const expected = (await run(file, x)).data;
    for (const source of [bytes, bytes.buffer, ...places, new Response(bytes), Promise.resolve(new Response(bytes))]) {
      expect((await load(source)).run(x.data)).toEqual(expected);
    }
  });

  it("refuses a failed response and another model's module", async () => {
    const load = await loaderOf('model');
    await expect(load(new Response('', { status: 404 }))).rejects.toThrow(/HTTP 404/);
    await expect(load(path('ported.wasm'))).rejects.toThrow(/not compiled with this loader/);
  });
});

describe('a model', () => {
  const instance = async (name = 'model') => (await loaderOf(name))(path(`${name}.wasm`));

  it('returns copies, and views for use in place', async () => {
    const model = await instance();
    const y = model.run(x.data);
    model.input.fill(0);
    model.runInPlace();
    expect(model.output).not.toEqual(y);
    model.input.set(x.data);
    model.runInPlace();
    expect(model.output).toEqual(y);
  });

  it('checks the type and length of its input', async () => {
    const model = await instance();
    for (const wrong of [[...x.data], Float64Array.from(x.data), undefined, null, {}]) {
      expect(() => model.run(wrong)).toThrow(/must be Float32Array\(\d+\)/);
    }
    expect(() => model.run(x.data.subarray(0, 3))).toThrow(/not Float32Array\(3\)/);
  });

  it('has a level of its own, the nearest for one out of range', async () => {
    const [model, other] = [await instance(), await instance()];
    model.setLevel(7);
    expect(model.run(x.data)).toEqual((await run(file, x, { level: 2 })).data);
    expect(other.run(x.data)).toEqual((await run(file, x)).data);
    expect(() => model.setLevel(0.5)).toThrow(/whole number/);
  });

  it('keys several ports by their names, whatever those hold', async () => {
    const model = await instance('ported');
    const sample = randomInputs(ported);
    const outputs = model.run(Object.fromEntries(sample.map(({ data }, i) => [NAMES[i], data])));
    expect(Object.entries(outputs)).toEqual(interpret(ported, sample).map(({ data }, i) => [NAMES[2 + i], data]));
    expect(() => model.run(sample[0].data)).toThrow(/object with the keys/);
    expect(() => model.run({})).toThrow(/"__proto__" must be/);
    expect(readFileSync(path('ported.mjs'), 'utf8')).not.toMatch(/<\/script|\u2028/);
  });
});

it('has types that tsc accepts and enforces', () => {
  const [first, second, output] = NAMES.map((name) => JSON.stringify(name));
  const usage = `import { load } from './model.mjs';
    import { load as loadPorted } from './ported.mjs';
    const model = await load(new URL('file:///model.wasm'));
    export const y: Float32Array = model.run(new Float32Array(1));
    // @ts-expect-error
    model.run(new Int8Array(1));
    const ported = await loadPorted(new Response());
    export const z: number = ported.run({ [${first}]: ported.input, ${second}: ported.inputs[${second}] })[${output}].length;
    // @ts-expect-error
    ported.run(ported.input);`;
  writeFileSync(path('usage.mts'), usage);
  const tsc = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
  expect(node(tsc, '--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', 'usage.mts')).toBe('');
});
