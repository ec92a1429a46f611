/** Walks a decoded model and hands each node to its importer. */
import { QcError } from '../errors.ts';
import type { Graph, Value } from '../graph/graph.ts';
import { displayName, quoted } from '../text.ts';
import { adviceFor } from './advice.ts';
import type { Model } from './decode.ts';
import { inlineFunctions } from './functions.ts';
import type { InputShapes } from './input-shapes.ts';
import { importInputs } from './inputs.ts';
import { namesRead, runningOrder } from './order.ts';
import { about } from './refusal.ts';
import { canonicalDomain, findImporter, STANDARD_DOMAIN } from './registry.ts';
import type { onnx } from './schema.ts';
import { type GraphImporter, Scope } from './scope.ts';
import { type Importer, originOf, SourceNode } from './source-node.ts';

export interface OnnxOptions {
  /** Where side files with tensor data are found. `loadOnnx` defaults to the model's own folder. */
  readonly externalDataFolder?: string;
  readonly inputShapes?: InputShapes;
}

interface Step {
  readonly proto: onnx.INodeProto;
  readonly importer: Importer;
}

export function importModel(model: Model, options: OnnxOptions): Graph {
  const { graph, opsets, metadata } = model;
  const outputNames = [...new Set(outputNamesOf(graph))];
  if (outputNames.length === 0) throw new QcError('the model has no outputs. Export it again with at least one.');
  const steps = chooseImporters(neededNodes(model), allOpsets(model));

  const scope = new Scope(graph.initializer ?? [], options.externalDataFolder, subgraphImporter(opsets));
  importInputs(graph.input ?? [], scope, options.inputShapes);
  const outputs = importSteps(steps, outputNames, scope).map((value, i) => ({ name: outputNames[i], value }));
  return scope.builder.finish(outputs, metadata);
}

function neededNodes({ graph, functions }: Model): onnx.INodeProto[] {
  return about('the graph', () => runningOrder(inlineFunctions(graph.node ?? [], functions), outputNamesOf(graph)));
}

function allOpsets({ opsets, functions }: Model): Model['opsets'] {
  return [...functions.flatMap(({ proto }) => proto.opsetImport ?? []), ...opsets];
}

function outputNamesOf(graph: onnx.IGraphProto): string[] {
  return (graph.output ?? []).map((output) => output.name ?? '');
}

function subgraphImporter(opsets: Model['opsets']): GraphImporter {
  return (graph, scope) => {
    const outputNames = outputNamesOf(graph);
    return importSteps(chooseImporters(runningOrder(graph.node ?? [], outputNames), opsets), outputNames, scope);
  };
}

function importSteps(steps: readonly Step[], outputNames: readonly string[], scope: Scope): Value[] {
  const usedNames = new Set([...outputNames, ...steps.flatMap(({ proto }) => namesRead(proto))]);
  for (const step of steps) about(`node ${describe(step.proto)}`, () => importNode(step, scope, usedNames));
  return outputNames.map((name) => about('the outputs', () => scope.lookUp(name)));
}

/** The nodes that the outputs depend on, each with whether qc has its operator. */
export function surveyNodes(model: Model): { name: string; operator: string; supported: boolean }[] {
  const importerOf = importerFinder(allOpsets(model));
  return neededNodes(model).map((proto) => ({
    name: originOf(proto).name,
    operator: qualifiedOperator(proto),
    supported: importerOf(proto) !== undefined,
  }));
}

function importerFinder(opsets: Model['opsets']): (proto: onnx.INodeProto) => Importer | undefined {
  const versions = new Map(opsets.map(({ domain, version }) => [canonicalDomain(domain), Number(version)]));
  return (proto) => {
    const domain = canonicalDomain(proto.domain);
    // Exporters often forget to declare a custom domain; its newest version is the best guess.
    return findImporter(domain, proto.opType ?? '', versions.get(domain) ?? Infinity);
  };
}

/** Refuses all unsupported nodes at once, so that one new export can fix them all. */
function chooseImporters(nodes: readonly onnx.INodeProto[], opsets: Model['opsets']): Step[] {
  const importerOf = importerFinder(opsets);
  const steps: Step[] = [];
  const unsupported: onnx.INodeProto[] = [];
  for (const proto of nodes) {
    const importer = importerOf(proto);
    if (importer) steps.push({ proto, importer });
    else unsupported.push(proto);
  }
  if (unsupported.length === 0) return steps;
  const count = unsupported.length === 1 ? '1 node is' : `${unsupported.length} nodes are`;
  const lines = unsupported.map((proto) => `  ${describe(proto)}`);
  const remedies = adviceFor(unsupported.map((proto) => proto.opType ?? ''));
  throw new QcError([`${count} not supported:`, ...lines, ...remedies].join('\n'));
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
  return `${quoted(originOf(proto).name)} (${displayName(qualifiedOperator(proto))})`;
}

function qualifiedOperator(proto: onnx.INodeProto): string {
  const { operator } = originOf(proto);
  const domain = canonicalDomain(proto.domain);
  return domain === STANDARD_DOMAIN ? operator : `${domain}.${operator}`;
}
