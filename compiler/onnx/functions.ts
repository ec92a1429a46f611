/** Replaces each call of a model-local function by the function's nodes. */
import { QcError } from '../errors.ts';
import { checkLimit } from '../limits.ts';
import { quoted } from '../text.ts';
import type { LocalFunction } from './decode.ts';
import { canonicalDomain, findImporter } from './registry.ts';
import type { onnx } from './schema.ts';
import { originOf } from './source-node.ts';

type Node = onnx.INodeProto;

const DEEPEST_CALL = 64;
const INLINE_FIRST = 'Inline the functions with onnx.inliner, or export the model without them.';

export function inlineFunctions(nodes: readonly Node[], functions: readonly LocalFunction[]): readonly Node[] {
  if (functions.length === 0) return nodes;
  const byName = indexFunctions(functions);
  const result: Node[] = [];
  let visited = 0;
  const expand = (node: Node, depth: number): void => {
    checkLimit('nodes', ++visited, 'with its functions inlined, the model');
    const operator = node.opType ?? '';
    const callees = byName.get(keyOf(node.domain, operator));
    // An exporter may ship a quantizer's definition with it; the importer knows its meaning better.
    if (!callees || findImporter(canonicalDomain(node.domain), operator, Infinity)) {
      result.push(node);
      return;
    }
    if (callees.length > 1) throw new QcError(`function ${quoted(operator)} is overloaded. ${INLINE_FIRST}`);
    if (depth >= DEEPEST_CALL) {
      throw new QcError(`function ${quoted(operator)} calls itself, or lies over ${DEEPEST_CALL} calls deep`);
    }
    for (const inner of instantiate(callees[0], node, visited)) expand(inner, depth + 1);
  };
  for (const node of nodes) expand(node, 0);
  return result;
}

function keyOf(domain: string | null | undefined, name: string | null | undefined): string {
  return JSON.stringify([canonicalDomain(domain), name]);
}

function indexFunctions(functions: readonly LocalFunction[]): Map<string, LocalFunction[]> {
  const byName = new Map<string, LocalFunction[]>();
  for (const local of functions) {
    const key = keyOf(local.proto.domain, local.proto.name);
    const overloads = byName.get(key) ?? [];
    overloads.push(local);
    byName.set(key, overloads);
  }
  return byName;
}

/** `serial` keeps the inner values of one call apart from those of the next. */
function instantiate({ proto, defaults }: LocalFunction, call: Node, serial: number): Node[] {
  const caller = originOf(call).name;
  const names = new Map((proto.input ?? []).map((name, i) => [name, call.input?.[i] ?? '']));
  const rename = (name: string): string => name && (names.get(name) ?? `${name}@${serial}`);
  const copies: Node[] = [];
  for (const [i, name] of (proto.output ?? []).entries()) {
    const outer = call.output?.[i];
    if (!outer) continue;
    if (names.has(name)) copies.push({ name: caller, opType: 'Identity', input: [rename(name)], output: [outer] });
    else names.set(name, outer);
  }
  const given = new Map([...defaults, ...(call.attribute ?? [])].map((attribute) => [attribute.name, attribute]));
  const body = (proto.node ?? []).map((node) => ({
    name: `${caller}/${originOf(node).name}`,
    opType: node.opType,
    domain: node.domain,
    input: node.input?.map(rename),
    output: node.output?.map(rename),
    attribute: node.attribute?.flatMap((attribute) => bind(attribute, given.get(attribute.refAttrName))),
  }));
  return [...body, ...copies];
}

/** A reference to an attribute that the caller leaves out is left out too. */
function bind(attribute: onnx.IAttributeProto, actual: onnx.IAttributeProto | undefined): onnx.IAttributeProto[] {
  if (!attribute.refAttrName) return [attribute];
  // Decoded messages inherit the values of unset fields, which a spread would lose.
  return actual ? [Object.assign(Object.create(actual), { name: attribute.name })] : [];
}
