async function bytesOf(source) {
  if (typeof source === 'string' || source?.href) {
    const isFile = globalThis.process?.versions?.node && !/^(https?|data|blob):/i.test(source);
    if (!isFile) return bytesOf(await fetch(source));
    const files = 'node:fs/promises';
    const { readFile } = await import(/* webpackIgnore: true */ /* @vite-ignore */ files);
    return readFile(/^file:/i.test(source) ? new URL(source) : source);
  }
  if (source?.ok === false) throw new Error(`Cannot load ${source.url || 'the model'}: HTTP ${source.status}.`);
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  return source?.arrayBuffer ? source.arrayBuffer() : source;
}

function checked({ name, array, shape, length }, data) {
  const type = data?.[Symbol.toStringTag];
  const rightType = type?.replace('Clamped', '') === array;
  if (rightType && data.length === length) return data;
  const given = type ? `${type}(${data.length ?? ''})` : (data?.constructor?.name ?? data);
  const message = `Input ${JSON.stringify(name)} must be ${array}(${length}) for shape [${shape}], not ${given}.`;
  throw rightType ? new RangeError(message) : new TypeError(message);
}

function arraysOf(input) {
  const keyed = input && typeof input === 'object' && !ArrayBuffer.isView(input) && !Array.isArray(input);
  const own = (name) => (Object.hasOwn(input, name) ? input[name] : undefined);
  if (keyed) return MODEL.inputs.map((port) => checked(port, own(port.name)));
  if (MODEL.inputs.length === 1) return [checked(MODEL.inputs[0], input)];
  throw new TypeError(`run takes an object with the keys ${JSON.stringify(MODEL.inputs.map(({ name }) => name))}.`);
}

const byName = (ports, arrays) => Object.fromEntries(ports.map(({ name }, i) => [name, arrays[i]]));

export async function load(source = ownFile()) {
  const { memory, signature, run } = (await WebAssembly.instantiate(await bytesOf(await source))).instance.exports;
  if (signature?.value !== MODEL.signature) throw new Error('This .wasm file was not compiled with this loader.');
  const view = ({ array, address, length }) => new globalThis[array](memory.buffer, address, length);
  const [inputs, outputs] = [MODEL.inputs.map(view), MODEL.outputs.map(view)];
  let level = 0;
  return {
    inputs: Object.freeze(byName(MODEL.inputs, inputs)),
    outputs: Object.freeze(byName(MODEL.outputs, outputs)),
    input: inputs[0],
    output: outputs[0],
    levels: MODEL.levels,
    setLevel(wanted) {
      if (!Number.isInteger(wanted)) throw new TypeError('A level must be a whole number.');
      level = Math.max(0, Math.min(MODEL.levels - 1, wanted));
    },
    runInPlace: () => run(level),
    run(input) {
      for (const [i, data] of arraysOf(input).entries()) inputs[i].set(data);
      run(level);
      if (outputs.length === 1) return outputs[0].slice();
      const copies = outputs.map((data) => data.slice());
      return byName(MODEL.outputs, copies);
    },
  };
}
