/** Exact edits to an epilogue whose layer loses channels. */
import { INT32, within } from '../arithmetic.ts';
import { atChannel, type Epilogue, type PerChannel, perChannel, type Stage } from '../epilogue.ts';

export function selectValues(values: PerChannel, channels: readonly number[]): PerChannel {
  return perChannel(channels.map((channel) => atChannel(values, channel)));
}

export function selectChannels(epilogue: Epilogue, channels: readonly number[]): Epilogue {
  return epilogue.map((stage): Stage => {
    if (stage.kind === 'table') return stage;
    if (stage.kind === 'branch') {
      const [below, above] = [stage.below, stage.above].map((arm) => selectChannels(arm, channels));
      return { ...stage, pivot: selectValues(stage.pivot, channels), below, above };
    }
    const lists = Object.entries(stage).filter(([, field]) => Array.isArray(field));
    return { ...stage, ...Object.fromEntries(lists.map(([name, list]) => [name, selectValues(list, channels)])) };
  });
}

/** The epilogue that makes of an int32 x what this one makes of `x + offsets[channel]`. */
export function withOffsets(epilogue: Epilogue, offsets: readonly number[]): Epilogue {
  if (offsets.every((offset) => offset === 0)) return epilogue;
  const [first, ...rest] = epilogue;
  const absorbed = first && absorbing(first, offsets);
  if (absorbed) return [absorbed, ...rest];
  const unscaled = { multiplier: [1], guardBits: 0, shift: [0], zeroPoint: [0] };
  return [{ kind: 'shift', width: 32, ...unscaled, addend: perChannel(offsets), rounding: 'floor' }, ...epilogue];
}

/** The stage with the offsets in its own parameters, where they have the room. */
function absorbing(stage: Stage, offsets: readonly number[]): Stage | undefined {
  const moved = (values: PerChannel, factors: PerChannel): PerChannel =>
    perChannel(offsets.map((offset, channel) => atChannel(values, channel) + offset * atChannel(factors, channel)));
  const fitInt32 = (values: readonly number[]): boolean => values.every((value) => within(INT32, value));
  switch (stage.kind) {
    case 'multiply': {
      const bias = moved(stage.bias, [1]);
      return fitInt32(bias) ? { ...stage, bias } : undefined;
    }
    case 'shift': {
      const addend = moved(stage.addend, stage.multiplier);
      const isExact = [...moved([0], stage.multiplier), ...addend].every(Number.isSafeInteger);
      return isExact && (stage.width === 64 || fitInt32(addend)) ? { ...stage, addend } : undefined;
    }
    case 'thresholds': {
      const thresholds = offsets.map((offset, channel) => {
        const row = stage.thresholds[stage.thresholds.length === 1 ? 0 : channel];
        return row.map((threshold) => threshold - atChannel(stage.sign, channel) * offset);
      });
      return thresholds.every(fitInt32) ? { ...stage, thresholds } : undefined;
    }
    case 'branch': {
      const pivot = moved(stage.pivot, [-1]);
      const [below, above] = [stage.below, stage.above].map((arm) => withOffsets(arm, offsets));
      return fitInt32(pivot) ? { ...stage, pivot, below, above } : undefined;
    }
    default:
      return undefined;
  }
}
