import fc from 'fast-check';
import { union } from '../../compiler/program/arithmetic.ts';
import { withLevels } from '../../compiler/program/levels.ts';
import { convLayer, convShapes, Random } from '../support/layers.ts';

/** Keeps about `density` of the weights, in rows of very unequal length, some of them empty. */
export function prunedLayer(spec, density) {
  const random = new Random(spec.seed + 7);
  const { weights } = convLayer({ ...spec, epilogue: 'raw' });
  const depth = weights.length / spec.outputChannels;
  const shares = Array.from({ length: spec.outputChannels }, () => density * random.pick([0, 0.5, 1, 1, 2]));
  const kept = weights.map((weight, i) => (random.real(0, 1) < shares[Math.floor(i / depth)] ? weight : 0));
  return convLayer({ ...spec, weights: kept });
}

const NUMERICS = [
  {},
  { epilogue: 'raw', outputType: 'int32' },
  { epilogue: 'multiply-relu' },
  { epilogue: 'raw', outputType: 'int32', padValue: -128 },
  { inputType: 'int16' },
];

export function randomSpecs(seed, eachKind) {
  const { dense, pointwise, spatial, grouped } = convShapes;
  return [dense, pointwise, spatial, grouped]
    .flatMap((shapes) => fc.sample<object>(shapes, { seed, numRuns: eachKind }))
    .map((shape: { inputChannels?: number }, i) => ({
      ...shape,
      ...NUMERICS[i % NUMERICS.length],
      inputChannels: 3 * shape.inputChannels,
      seed: seed + i,
    }));
}

/** Level k keeps the largest `shares[k]` of each row, and has an epilogue of its own. */
export function nestedLayer(spec, shares) {
  const dense = convLayer({ ...spec, epilogue: 'raw' });
  const depth = dense.weights.length / spec.outputChannels;
  const rows = Array.from({ length: spec.outputChannels }, (_, row) =>
    Array.from({ length: depth }, (_, i) => row * depth + i).sort(
      (a, b) => Math.abs(dense.weights[b]) - Math.abs(dense.weights[a]),
    ),
  );
  const levels = shares.map((share, level) => {
    const weights = new Int8Array(dense.weights.length);
    for (const i of rows.flatMap((row) => row.slice(0, Math.round(share * depth)))) weights[i] = dense.weights[i];
    return convLayer({ ...spec, seed: spec.seed + level, input: dense.inputs[0], padValue: dense.padValue, weights });
  });
  const output = { ...levels[0].output, range: union(levels.map((level) => level.output.range)) };
  return withLevels(levels.map((level) => ({ ...level, output })));
}
