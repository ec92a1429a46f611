import { dirname } from 'node:path';
import { parseFile } from '../data/read-file.ts';
import type { Graph } from '../graph/graph.ts';
import { decodeModel } from './decode.ts';
import { importModel } from './import.ts';

export interface OnnxOptions {
  /** Where side files with tensor data are found. `loadOnnx` defaults to the model's own folder. */
  readonly externalDataFolder?: string;
}

export function loadOnnx(path: string, options: OnnxOptions = {}): Graph {
  const externalDataFolder = options.externalDataFolder ?? dirname(path);
  return parseFile(path, (bytes) => parseOnnx(bytes, { ...options, externalDataFolder }));
}

/** Constants are folded on the way, as shapes and quantizer parameters may be computed by other nodes. */
export function parseOnnx(bytes: Uint8Array, options: OnnxOptions = {}): Graph {
  return importModel(decodeModel(bytes), options.externalDataFolder);
}
