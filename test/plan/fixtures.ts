import { activation } from '../support/layers/random.ts';

/** All that planning reads of a layer. It offers the given variants, in terms of `variant`. */
export function stub(inputs, bytes, ...variants) {
  const origin = { name: 'stub', operator: 'Stub' };
  return { kind: 'copy', origin, inputs, output: activation(bytes), pieces: [], epilogue: [], variants };
}

/** Layers that each read the one before; `sizes` starts with the input's. */
export function chain(sizes, ...variants) {
  let input = activation(sizes[0]);
  return sizes.slice(1).map((bytes) => {
    const layer = stub([input], bytes, ...variants);
    input = layer.output;
    return layer;
  });
}

function variant({ name = 'plain', cycles = 0, data = 0, code = {}, scratch = 0, lead }) {
  const cost = { cycles, dataBytes: data, code: new Map(Object.entries(code)), stackBytes: 16 };
  return { code: name, cost, scratchBytes: scratch, outputLead: lead };
}

export const stubTarget = {
  name: 'stub',
  flags: ['-mstub'],
  kernels: [{ name: 'stub', implement: (layer) => (layer.variants?.length ? layer.variants : [{}]).map(variant) }],
  emit: async (_, name) => [{ name: `${name}.c`, content: '' }],
};
