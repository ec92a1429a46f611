import fc from 'fast-check';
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
