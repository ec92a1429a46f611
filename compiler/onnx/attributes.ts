import { QcError } from '../errors.ts';
import { quoted } from '../text.ts';
import { type onnx, schema } from './schema.ts';

const KINDS = schema.AttributeProto.AttributeType;

/** Typed access to a node's attributes. One that is read without a fallback is required. */
export class Attributes {
  private readonly byName: ReadonlyMap<string, onnx.IAttributeProto>;

  constructor(attributes: readonly onnx.IAttributeProto[]) {
    this.byName = new Map(attributes.map((attribute) => [attribute.name ?? '', attribute]));
  }

  has(name: string): boolean {
    return this.byName.has(name);
  }

  int(name: string, fallback?: number): number {
    return this.read(name, 'INT', ({ i }) => Number(i), fallback);
  }

  flag(name: string, fallback = false): boolean {
    return this.int(name, Number(fallback)) !== 0;
  }

  ints(name: string, fallback?: readonly number[]): readonly number[] {
    return this.read(name, 'INTS', ({ ints }) => ints?.map(Number), fallback);
  }

  float(name: string, fallback?: number): number {
    return this.read(name, 'FLOAT', ({ f }) => f, fallback);
  }

  floats(name: string, fallback?: readonly number[]): readonly number[] {
    return this.read(name, 'FLOATS', ({ floats }) => floats, fallback);
  }

  string(name: string, fallback?: string): string {
    return this.read(name, 'STRING', ({ s }) => new TextDecoder().decode(Uint8Array.from(s ?? [])), fallback);
  }

  strings(name: string, fallback?: readonly string[]): readonly string[] {
    const decode = (bytes: Uint8Array): string => new TextDecoder().decode(Uint8Array.from(bytes));
    return this.read(name, 'STRINGS', ({ strings }) => strings?.map(decode), fallback);
  }

  /** A string that must be one of `choices`, of which the first is the default. */
  choice<const Choice extends string>(name: string, choices: readonly Choice[]): Choice {
    const text = this.string(name, choices[0]) || choices[0];
    const choice = choices.find((candidate) => candidate === text);
    if (choice === undefined) throw new QcError(`${name} is ${quoted(text)}, not one of ${choices.join(', ')}`);
    return choice;
  }

  tensor(name: string): onnx.ITensorProto {
    return this.read(name, 'TENSOR', ({ t }) => t, undefined);
  }

  graph(name: string): onnx.IGraphProto {
    return this.read(name, 'GRAPH', ({ g }) => g, undefined);
  }

  private read<T>(
    name: string,
    kind: keyof typeof KINDS,
    extract: (attribute: onnx.IAttributeProto) => T | null | undefined,
    fallback: T | undefined,
  ): T {
    const attribute = this.byName.get(name);
    // The oldest files leave the type unset.
    if (attribute?.type && attribute.type !== KINDS[kind])
      throw new QcError(`attribute ${name} must be of type ${kind}`);
    const value = attribute ? extract(attribute) : fallback;
    if (value === undefined || value === null) throw new QcError(`attribute ${name} is missing`);
    return value;
  }
}
