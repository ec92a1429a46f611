import binaryen from 'binaryen';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatReport } from '../../cli/report.ts';
import { writeOnnx } from '../../compiler/onnx/write/index.ts';
import { bench, compile, verify } from '../../index.ts';
import { cnn, fewBit, nested } from '../subnets/models.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { anyChain, EPILOGUE_STYLES, layersByKind, mapLayer, programOf, ROUNDINGS } from '../support/layers.ts';

const moduleOf = ({ files }) => files.find(({ name }) => name.endsWith('.wasm')).content;

describe.each([true, false])('with simd %s, a module equals the reference', (simd) => {
  const seed = simd ? 3 : 4;

  it('on random layers of every kind', async () => {
    const layers = Object.values(layersByKind).flatMap((kind) => fc.sample(kind, { seed, numRuns: 6 }));
    await expectMatchesReference(programOf(layers), 'wasm', { simd });
  });

  it('with every epilogue and rounding', async () => {
    const layers = EPILOGUE_STYLES.flatMap((epilogue) =>
      ROUNDINGS.map((rounding, seed) => mapLayer({ loops: [40, 3], epilogue, rounding, seed })),
    );
    await expectMatchesReference(programOf(layers), 'wasm', { simd });
  });

  it('on chains that reuse the arena', async () => {
    const layers = fc.sample(anyChain, { seed, numRuns: 5 }).flat();
    await expectMatchesReference(programOf(layers), 'wasm', { simd, goal: 'ram' });
  });

  it.each([cnn, fewBit])('at every level', async (make) => {
    const result = await verify(writeOnnx(nested(make)), { target: 'wasm', simd });
    expect(result).toMatchObject({ failures: [], levels: [0, 1, 2] });
  });
});

describe('a module', () => {
  const model = writeOnnx(cnn(0));

  it('imports nothing, exports nothing for tracing, and cannot grow', async () => {
    const module = new WebAssembly.Module(moduleOf(await compile(model, { target: 'wasm' })));
    expect(WebAssembly.Module.imports(module)).toEqual([]);
    const { exports } = new WebAssembly.Instance(module);
    expect(Object.keys(exports).sort()).toEqual(['memory', 'run', 'signature']);
    expect(() => exports.memory.grow(1)).toThrow(RangeError);
  });

  it('is valid WASM 1.0 without SIMD', async () => {
    const module = binaryen.readBinary(moduleOf(await compile(model, { target: 'wasm', simd: false })));
    module.setFeatures(binaryen.Features.MVP);
    expect(module.validate()).toBeTruthy();
    module.dispose();
    await expect(compile(model, { target: 'c', simd: false })).rejects.toThrow(/only to WASM/);
  });

  it('is the same on every compile', async () => {
    expect((await compile(model, { target: 'wasm' })).files).toEqual((await compile(model, { target: 'wasm' })).files);
  });

  it('is reported with its exact sizes and no cycles', async () => {
    const result = await compile(model, { target: 'wasm' });
    const bytes = moduleOf(result);
    const { memory } = (await WebAssembly.instantiate(bytes)).instance.exports;
    expect(result.report.module).toMatchObject({ fileBytes: bytes.length, memoryBytes: memory.buffer.byteLength });
    expect(JSON.stringify(result.report) + formatReport(result.report)).not.toMatch(/cycles/i);

    const measured = await bench(model, { target: 'wasm' });
    expect(measured).toMatchObject({ flashBytes: bytes.length, ramBytes: memory.buffer.byteLength, cycles: null });
    expect(measured.layers.map(({ kernel }) => kernel)).toEqual(result.report.layers.map(({ kernel }) => kernel));
  });
});
