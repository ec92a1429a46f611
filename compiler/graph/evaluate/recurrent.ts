import type { Recurrent } from '../operations.ts';
import { GATE_COUNTS, gateCurves } from '../recurrent.ts';
import { type Shape, type Tensor, zeros } from '../tensor.ts';

type Vector = readonly number[];

interface State {
  readonly hidden: Vector;
  readonly cell: Vector;
}

export function recurrent(op: Recurrent, inputs: readonly Tensor[], shape: Shape): Tensor {
  const [x, , , , initialHidden] = inputs;
  const [steps, batch, features] = x.shape;
  const [rows, , units] = shape;
  const advance = cellOf(op, inputs, units);
  const result = zeros(x.type, shape);
  for (let sample = 0; sample < batch; sample++) {
    const keep = (row: number, values: Vector): void => result.data.set(values, (row * batch + sample) * units);
    let state: State = { hidden: rowOf(initialHidden, sample, units), cell: rowOf(inputs.at(5), sample, units) };
    for (let step = 0; step < steps; step++) {
      const time = op.reverse ? steps - 1 - step : step;
      state = advance(rowOf(x, time * batch + sample, features), state);
      keep(op.keepsSequence ? time : 0, state.hidden);
    }
    if (op.keepsCell) keep(rows - 1, state.cell);
  }
  return result;
}

function rowOf(matrix: Tensor | undefined, row: number, length: number): Vector {
  return Array.from(matrix?.data.subarray(row * length, (row + 1) * length) ?? []);
}

function cellOf(op: Recurrent, inputs: readonly Tensor[], units: number): (x: Vector, state: State) => State {
  const [, weights, recurrence, biases, , , peepholes] = inputs;
  const [gate, candidate, squash] = gateCurves(op);
  const project = (matrix: Tensor, firstBias: number, vector: Vector, row: number): number => {
    let sum = biases.data[firstBias + row];
    for (let i = 0; i < vector.length; i++) sum += matrix.data[row * vector.length + i] * vector[i];
    return sum;
  };
  return (x, { hidden, cell }) => {
    const fromInput = (block: number, unit: number): number => project(weights, 0, x, block * units + unit);
    const fromState = (block: number, unit: number, state = hidden): number =>
      project(recurrence, GATE_COUNTS[op.cell] * units, state, block * units + unit);
    const sum = (block: number, unit: number): number => fromInput(block, unit) + fromState(block, unit);

    if (op.cell === 'rnn') return { hidden: hidden.map((_, unit) => gate.at(sum(0, unit))), cell };
    if (op.cell === 'gru') {
      const reset = hidden.map((_, unit) => gate.at(sum(1, unit)));
      const afterReset = hidden.map((value, unit) => value * reset[unit]);
      const next = hidden.map((value, unit) => {
        const update = gate.at(sum(0, unit));
        const recalled = op.linearBeforeReset ? reset[unit] * fromState(2, unit) : fromState(2, unit, afterReset);
        return update * value + (1 - update) * candidate.at(fromInput(2, unit) + recalled);
      });
      return { hidden: next, cell };
    }
    const opening = (block: number, unit: number, seen: number): number =>
      gate.at(sum(block, unit) + peepholes.data[block * units + unit] * seen);
    const next = cell.map((value, unit) => {
      const input = opening(0, unit, value);
      const forget = op.couplesGates ? 1 - input : opening(2, unit, value);
      return forget * value + input * candidate.at(sum(3, unit));
    });
    return { hidden: next.map((value, unit) => opening(1, unit, value) * squash.at(value)), cell: next };
  };
}
