import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readNpy } from '../../compiler/data/npy.ts';
import { splitSamples, stackSamples } from '../../compiler/data/samples.ts';
import { QcError } from '../../compiler/errors.ts';
import { evaluateGraph } from '../../compiler/graph/evaluate/index.ts';
import { verifyGraph } from '../../compiler/graph/verify.ts';
import { loadOnnx } from '../../compiler/onnx/index.ts';
import { foldConstants } from '../../compiler/passes/fold-constants.ts';
import { foldLayout } from '../../compiler/passes/fold-layout.ts';
import {
  describeShared,
  expectModelResult,
  expectRefusalMessage,
  sharedFolders,
  sharedPath,
} from '../support/shared.ts';

describeShared('the graph evaluator on real models', () => {
  const names = sharedFolders('models').filter((name) => /^(mlperf|torch-qat-converted)-/.test(name));

  it.each(names)('reproduces %s', (name) => {
    const folder = sharedPath('models', name);
    const graph = foldLayout(foldConstants(loadOnnx(join(folder, 'model.onnx'))));
    verifyGraph(graph);
    const samples = splitSamples(readNpy(join(folder, 'input.npy')), graph.inputs[0]);
    expectModelResult(stackSamples(samples.map((sample) => evaluateGraph(graph, [sample])[0])), folder);
  });
});

describeShared('the importer on invalid files', () => {
  it.each(sharedFolders('cases/invalid'))('refuses %s', (name) => {
    const folder = sharedPath('cases/invalid', name);
    const path = join(folder, 'model.onnx');
    expect.hasAssertions();
    try {
      loadOnnx(path);
    } catch (error) {
      expect(error).toBeInstanceOf(QcError);
      // The folder's name would give some of the words away.
      expectRefusalMessage(String(error).replace(/^.*?model\.onnx/, ''), folder);
    }
  });
});
