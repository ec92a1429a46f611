import * as ort from 'onnxruntime-web';
import { tensor } from '../../compiler/graph/tensor.ts';

ort.env.wasm.numThreads = 1;
ort.env.logLevel = 'error';

/** Runs samples, indexed [sample][input], through an ONNX file. Without `optimize`, each node runs as it is written. */
export async function runOnnxRuntime(model: Uint8Array, samples, optimize = false) {
  const session = await ort.InferenceSession.create(model, { graphOptimizationLevel: optimize ? 'all' : 'disabled' });
  const results = [];
  for (const sample of samples) {
    const feeds = sample.map(({ type, data, shape }, i) => [session.inputNames[i], new ort.Tensor(type, data, shape)]);
    const outputs = await session.run(Object.fromEntries(feeds));
    const ordered = session.outputNames.map((name) => outputs[name]);
    results.push(ordered.map(({ type, dims, data }) => tensor(type as never, dims, Array.from(data as never, Number))));
  }
  await session.release();
  return results;
}
