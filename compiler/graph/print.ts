/** The graph as text, one node a line, for debugging and for tests of passes. */
import { displayName, quoted } from '../text.ts';
import type { Graph, Value } from './graph.ts';
import type { TensorType } from './infer.ts';
import { formatShape, type Tensor } from './tensor.ts';

const LONGEST_LIST = 8;

type Field = string | number | boolean | Tensor | Int32Array | readonly Field[];

export function printGraph(graph: Graph): string {
  const numbers = new Map<Value, number>();
  const use = (value: Value): string => (value.constant ? formatTensor(value.constant) : `%${numbers.get(value)}`);
  const define = (value: Value): string => {
    numbers.set(value, numbers.size);
    return `${use(value)}: ${formatType(value)}`;
  };
  const inputs = graph.inputs.map((input) => `${define(input)} = input ${quoted(input.name)}`);
  const nodes = graph.nodes.map(({ op: { kind, ...fields }, inputs, output, origin }) => {
    const settings = Object.entries<Field>(fields).map(([name, field]) => ` ${name}=${formatField(field)}`);
    const call = `${kind}(${inputs.map(use).join(', ')})${settings.join('')}`;
    return `${define(output)} = ${call}  # ${displayName(origin.name)}`;
  });
  const outputs = graph.outputs.map(({ name, value }) => `output ${quoted(name)} = ${use(value)}`);
  return `${[...inputs, ...nodes, ...outputs].join('\n')}\n`;
}

function formatType({ type, shape }: TensorType): string {
  return `${type}[${formatShape(shape)}]`;
}

function formatTensor(tensor: Tensor): string {
  return tensor.data.length === 1 ? String(Number(tensor.data[0].toPrecision(9))) : formatType(tensor);
}

function formatField(field: Field): string {
  if (typeof field !== 'object') return String(field);
  if ('data' in field) return formatTensor(field);
  const items = Array.from<Field>(field.slice(0, LONGEST_LIST)).map(formatField);
  return `[${items.join(',')}${field.length > LONGEST_LIST ? ',...' : ''}]`;
}
