/** Post-training quantization. docs/quantization.md gives the rules. */
import { weightsOf } from '../graph/filters.ts';
import type { Graph } from '../graph/graph.ts';
import type { Range } from '../graph/tensor.ts';
import { foldBatchNormIntoWeights } from '../passes/fold-batch-norm.ts';
import { tellNobody } from '../passes/tally.ts';
import { equalizeChannels } from './equalize.ts';
import { type Insertion, insertQuantizers } from './insert.ts';
import { observe } from './observe.ts';
import { type CalibrationOptions, settingsFrom } from './options.ts';
import { chooseRange } from './ranges/index.ts';
import { checkSamples, type Samples, sampleBudget, spreadSamples } from './samples.ts';
import { findGroups } from './sites.ts';
import { isQuantized } from './weights.ts';

export interface Calibration extends Insertion {
  /** The graph that got the quantizers: the given one, with BatchNorm folded and channels equalized. */
  readonly source: Graph;
  /** Those of the given samples that were used. */
  readonly samples: Samples;
}

/**
 * Quantizes what a graph with folded constants leaves in float. New weights are integer constants behind `dequantize`
 * nodes, so the result needs its constants folded again before lowering.
 */
export function calibrate(graph: Graph, samples: Samples, options: CalibrationOptions = {}): Graph {
  return calibrateInDetail(graph, samples, options).graph;
}

export function calibrateInDetail(graph: Graph, given: Samples, options: CalibrationOptions = {}): Calibration {
  const settings = settingsFrom(options);
  checkSamples(graph, given);
  const samples = spreadSamples(given, sampleBudget(graph));
  const source = equalizeChannels(foldIntoFloatLayers(graph), samples, settings);
  const groups = findGroups(source, settings.pow2);
  const { histograms, means } = observe(source, groups, samples);
  const rangeOf = (group: number, bits: number): Range => chooseRange(histograms[group], settings.ranges, bits);
  return { ...insertQuantizers(source, groups, { rangeOf, means }, settings), source, samples };
}

/** The layers that `calibrate` would give, on made-up ranges: good for estimating cost, and for nothing else. */
export function mockCalibration(graph: Graph): Graph {
  const source = foldIntoFloatLayers(graph);
  const rangeOf = (): Range => ({ min: -3, max: 4 });
  return insertQuantizers(source, findGroups(source, false), { rangeOf }, settingsFrom({})).graph;
}

/** Folding would take quantized weights off their grid. */
function foldIntoFloatLayers(graph: Graph): Graph {
  return foldBatchNormIntoWeights(graph, tellNobody, (layer) => !weightsOf(layer).every((w) => isQuantized(w)));
}
