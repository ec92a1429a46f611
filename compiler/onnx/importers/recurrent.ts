/** LSTM, GRU and RNN. Directions, layouts and sequence lengths become data movement around `recurrent` nodes. */
import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Recurrent } from '../../graph/operations.ts';
import { type CellKind, GATE_COUNTS, GATE_CURVES, type GateCurveName } from '../../graph/recurrent.ts';
import { formatShape, type Shape, zeros } from '../../graph/tensor.ts';
import { identityMap } from '../../lists.ts';
import { quoted } from '../../text.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const RECURRENT: Importers = {
  LSTM: (node) => recurrent(node, 'lstm'),
  GRU: (node) => recurrent(node, 'gru'),
  RNN: (node) => recurrent(node, 'rnn'),
};

const INPUTS = { weights: 1, recurrence: 2, biases: 3, lengths: 4, hidden: 5, cell: 6, peepholes: 7 };

const DEFAULT_CURVES: Readonly<Record<CellKind, readonly GateCurveName[]>> = {
  lstm: ['Sigmoid', 'Tanh', 'Tanh'],
  gru: ['Sigmoid', 'Tanh'],
  rnn: ['Tanh'],
};

/** Samples of the batch that run for the same number of steps. */
interface Group {
  readonly samples: Int32Array;
  readonly length: number;
}

function recurrent(node: SourceNode, cell: CellKind): Value[] {
  const batchFirst = node.attributes.flag('layout');
  const swapped = (value: Value): Value =>
    batchFirst ? node.emit({ kind: 'transpose', permutation: [1, 0, 2] }, value) : value;
  const x = swapped(node.input(0));
  if (x.shape.length !== 3) throw new QcError(`an input of shape ${formatShape(x.shape)} is no batch of sequences`);
  const [steps, batch] = x.shape;
  const units = node.input(INPUTS.recurrence).shape.at(-1) ?? 0;
  if (node.attributes.int('hidden_size', units) !== units) {
    throw new QcError(`its hidden_size differs from the ${units} units of its weights`);
  }
  const ops = directionsOf(node, cell);
  const groups = groupsOf(node, steps, batch);

  const directions = ops.map((op, direction) => {
    const operand = (index: number, absent?: Shape): Value => {
      if (absent && !node.hasInput(index)) return node.constant(zeros(x.type, absent));
      const isState = index === INPUTS.hidden || index === INPUTS.cell;
      const all = isState ? swapped(node.input(index)) : node.input(index);
      if (all.shape[0] !== ops.length) {
        throw new QcError(
          `input ${index + 1} of shape ${formatShape(all.shape)} is not for ${ops.length} direction(s)`,
        );
      }
      return node.reshape(keep(node, all, 0, Int32Array.of(direction)), all.shape.slice(1));
    };
    const biases = operand(INPUTS.biases, [2 * GATE_COUNTS[cell] * units]);
    const weights = [operand(INPUTS.weights), operand(INPUTS.recurrence), biases];
    const states = [INPUTS.hidden, ...(cell === 'lstm' ? [INPUTS.cell] : [])].map((at) => operand(at, [batch, units]));
    const peepholes = cell === 'lstm' ? [operand(INPUTS.peepholes, [3 * units])] : [];
    const results = groups.map(({ samples, length }) => {
      const sequence = keep(node, keep(node, x, 0, identityMap(length)), 1, samples);
      const initial = groups.length === 1 ? states : states.map((state) => node.pick(state, 0, samples));
      return unstack(node, op, node.emit(op, sequence, ...weights, ...initial, ...peepholes), steps);
    });
    return joinEach(node, results, 1);
  });

  const sequences = directions.map(([sequence]) => [node.reshape(sequence, [steps, 1, batch, units])]);
  const [sequence] = joinEach(node, sequences, 1);
  const finals = directions.map((results) => results.slice(1));
  return [
    batchFirst ? node.emit({ kind: 'transpose', permutation: [2, 0, 1, 3] }, sequence) : sequence,
    ...joinEach(node, finals, 0).map(swapped),
  ];
}

/** Like `pick`, but emits nothing where the positions are all of the axis. */
function keep(node: SourceNode, x: Value, axis: number, positions: Int32Array): Value {
  const isWhole = positions.length === x.shape[axis] && positions.every((position, index) => position === index);
  return isWhole ? x : node.pick(x, axis, positions);
}

/** Concatenates the first values of all parts, then the second, and so on. */
function joinEach(node: SourceNode, parts: readonly Value[][], axis: number): Value[] {
  if (parts.length === 1) return parts[0];
  return parts[0].map((_, index) => node.emit({ kind: 'concat', axis }, ...parts.map((part) => part[index])));
}

/** Y, padded with zeros to `steps` rows, then Y_h and Y_c. */
function unstack(node: SourceNode, op: Recurrent, stack: Value, steps: number): Value[] {
  const length = stack.shape[0] - Number(op.keepsCell);
  const sequence = identityMap(steps).fill(-1, length);
  const finals = [op.reverse ? 0 : length - 1, ...(op.keepsCell ? [length] : [])];
  return [sequence, ...finals.map((row) => Int32Array.of(row))].map((rows) => keep(node, stack, 0, rows));
}

function groupsOf(node: SourceNode, steps: number, batch: number): Group[] {
  if (!node.hasInput(INPUTS.lengths)) return [{ samples: identityMap(batch), length: steps }];
  const lengths = node.integersInput(INPUTS.lengths, 'list of sequence lengths');
  if (lengths.length !== batch || lengths.some((length) => length < 1 || length > steps)) {
    throw new QcError(`it needs ${batch} sequence length(s), each from 1 to ${steps}`);
  }
  if (new Set(lengths).size === 1) return [{ samples: identityMap(batch), length: lengths[0] }];
  return lengths.map((length, sample) => ({ samples: Int32Array.of(sample), length }));
}

function directionsOf({ attributes }: SourceNode, cell: CellKind): Recurrent[] {
  const direction = attributes.choice('direction', ['forward', 'reverse', 'bidirectional']);
  const reversals = direction === 'bidirectional' ? [false, true] : [direction === 'reverse'];
  const count = DEFAULT_CURVES[cell].length;
  const usual = reversals.flatMap(() => DEFAULT_CURVES[cell]);
  const names = attributes.strings('activations', usual).map(curveNamed);
  if (names.length < usual.length) throw new QcError(`it lists ${names.length} activations, not ${usual.length}`);
  // Each list has entries only for the curves that take that parameter.
  const [alphas, betas] = ['activation_alpha', 'activation_beta'].map((attribute, parameter) => {
    const given = [...attributes.floats(attribute, [])];
    return names.map((name) => {
      const fallback = GATE_CURVES[name].defaults.at(parameter);
      return fallback === undefined ? 0 : (given.shift() ?? fallback);
    });
  });
  if (![...alphas, ...betas].every(Number.isFinite)) throw new QcError('an activation parameter is NaN or infinite');
  const clip = attributes.float('clip', Infinity);
  if (!(clip > 0)) throw new QcError(`its clip is ${clip}, but must be positive`);
  return reversals.map((reverse, index) => {
    const own = <T>(list: readonly T[]): T[] => list.slice(index * count, (index + 1) * count);
    return {
      kind: 'recurrent',
      cell,
      reverse,
      curves: own(names),
      alphas: own(alphas),
      betas: own(betas),
      clip,
      linearBeforeReset: cell === 'gru' && attributes.flag('linear_before_reset'),
      couplesGates: cell === 'lstm' && attributes.flag('input_forget'),
      keepsSequence: true,
      keepsCell: cell === 'lstm',
    };
  });
}

function curveNamed(text: string): GateCurveName {
  const names = Object.keys(GATE_CURVES) as GateCurveName[];
  const name = names.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
  if (!name) throw new QcError(`its activation ${quoted(text)} is not one of ${names.join(', ')}`);
  return name;
}
