/** Walks a decoded model and hands each node to its importer. */
import { QcError } from '../errors.ts';
import type { Graph } from '../graph/graph.ts';
import { displayName, quoted } from '../text.ts';
import type { Model } from './decode.ts';
import { importInputs } from './inputs.ts';
import { runningOrder } from './order.ts';
import { about } from './refusal.ts';
import { canonicalDomain, findImporter, STANDARD_DOMAIN } from './registry.ts';
import type { onnx } from './schema.ts';
import { Scope } from './scope.ts';
import { type Importer, originOf, SourceNode } from './source-node.ts';

interface Step {
  readonly proto: onnx.INodeProto;
  readonly importer: Importer;
}

export function importModel({ graph, opsets, metadata }: Model, externalDataFolder: string | undefined): Graph {
  const outputNames = (graph.output ?? []).map((output) => output.name ?? '');
  if (outputNames.length === 0) throw new QcError('the model has no outputs. Export it again with at least one.');
  const nodes = about('the graph', () => runningOrder(graph.node ?? [], outputNames));
  const steps = chooseImporters(nodes, opsets);
  const usedNames = new Set([...outputNames, ...nodes.flatMap((node) => node.input ?? [])]);

  const scope = new Scope(graph.initializer ?? [], externalDataFolder);
  importInputs(graph.input ?? [], scope);
  for (const step of steps) about(`node ${describe(step.proto)}`, () => importNode(step, scope, usedNames));
  const outputs = outputNames.map((name) => ({ name, value: about('the outputs', () => scope.lookUp(name)) }));
  return scope.builder.finish(outputs, metadata);
}

/** Refuses all unsupported nodes at once, so that one new export can fix them all. */
function chooseImporters(nodes: readonly onnx.INodeProto[], opsets: Model['opsets']): Step[] {
  const versions = new Map(opsets.map(({ domain, version }) => [canonicalDomain(domain), Number(version)]));
  const steps: Step[] = [];
  const unsupported: string[] = [];
  for (const proto of nodes) {
    const domain = canonicalDomain(proto.domain);
    // Exporters often forget to declare a custom domain; its newest version is the best guess.
    const importer = findImporter(domain, proto.opType ?? '', versions.get(domain) ?? Infinity);
    if (importer) steps.push({ proto, importer });
    else unsupported.push(`  ${describe(proto)}`);
  }
  if (unsupported.length === 0) return steps;
  const count = unsupported.length === 1 ? '1 node is' : `${unsupported.length} nodes are`;
  const remedy = 'Replace these operators, or export the model without them and do that work in your own code.';
  throw new QcError([`${count} not supported:`, ...unsupported, remedy].join('\n'));
}

function importNode({ proto, importer }: Step, scope: Scope, usedNames: ReadonlySet<string>): void {
  const values = [importer(new SourceNode(proto, scope))].flat();
  for (const [index, name] of (proto.output ?? []).entries()) {
    if (!name || !usedNames.has(name)) continue;
    if (index >= values.length) {
      throw new QcError(`its output ${index + 1}, ${quoted(name)}, is not supported. Export the model without it.`);
    }
    scope.define(name, values[index]);
  }
}

function describe(proto: onnx.INodeProto): string {
  const { name, operator } = originOf(proto);
  const domain = canonicalDomain(proto.domain);
  return `${quoted(name)} (${displayName(domain === STANDARD_DOMAIN ? operator : `${domain}.${operator}`)})`;
}
