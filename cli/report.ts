/** The compiler's report, for a terminal. */
import { formatShape } from '../compiler/graph/tensor.ts';
import type { LayerReport, LevelReport, PortReport, Report, Totals } from '../compiler/report/report.ts';
import { displayName, quoted } from '../compiler/text.ts';
import { type Column, count, formatFacts, formatTable, NAME_WIDTH } from './table.ts';

const LEVEL_COLUMNS: readonly Column<LevelReport>[] = [
  { title: 'level', align: 'right', cell: (_, index) => String(index) },
  { title: 'nonzero weights', align: 'right', cell: (level) => count(level.nonzeroWeights) },
  { title: 'est. cycles', align: 'right', cell: (level) => count(level.estimatedCycles) },
];

export function formatReport({
  name,
  target,
  optimize,
  flags,
  inputs,
  outputs,
  layers,
  totals,
  levels,
  notes,
}: Report): string {
  const facts = formatFacts({
    Input: inputs.map(describePort).join(', '),
    Output: outputs.map(describePort).join(', '),
    Flash: `${count(totals.estimatedFlashBytes)} bytes (constants ${count(totals.dataBytes)}, code about ${count(totals.estimatedCodeBytes)})`,
    RAM: `${count(totals.estimatedRamBytes)} bytes (arena ${count(totals.arenaBytes)}, stack about ${count(totals.estimatedStackBytes)})`,
    Cycles: `about ${count(totals.estimatedCycles)}`,
    'C flags': flags.length > 0 ? flags.join(' ') : undefined,
  });
  return [
    `${name} for ${target}, optimized for ${optimize}`,
    formatTable(columns(totals), layers),
    ...(levels ? [formatTable(LEVEL_COLUMNS, levels)] : []),
    facts,
    ...notes.map((note) => `Note: ${note}`),
    'Code, stack and cycles are estimates; qc bench measures them.',
  ].join('\n\n');
}

function columns({ macs, estimatedFlashBytes, estimatedCycles }: Totals): Column<LayerReport>[] {
  return [
    { title: '#', align: 'right', cell: (_, index) => String(index) },
    { title: 'layer', cell: (layer) => displayName(layer.name, NAME_WIDTH), total: 'total' },
    { title: 'shape', cell: (layer) => layer.output },
    { title: 'bits', cell: describeBits },
    { title: 'kernel', cell: (layer) => layer.kernel },
    { title: 'MACs', align: 'right', cell: (layer) => count(layer.macs || null), total: count(macs) },
    {
      title: 'flash',
      align: 'right',
      cell: (layer) => count(layer.estimatedFlashBytes),
      total: count(estimatedFlashBytes),
    },
    {
      title: 'est. cycles',
      align: 'right',
      cell: (layer) => count(layer.estimatedCycles),
      total: count(estimatedCycles),
    },
  ];
}

function describeBits({ weights, inputBits, outputBits, storedOutputBits }: LayerReport): string {
  const bits = formatBits(weights?.bitsPerWeight, inputBits, outputBits);
  return storedOutputBits < 8 ? `${bits} in ${storedOutputBits}` : bits;
}

/** As in `w4 a8`, with the output's width where it differs: `a32>8`. */
export function formatBits(weightBits: number | undefined, inputBits: number, outputBits: number): string {
  const activations = inputBits === outputBits ? `a${inputBits}` : `a${inputBits}>${outputBits}`;
  return weightBits ? `w${Number(weightBits.toFixed(1))} ${activations}` : activations;
}

function describePort({ name, type, shape }: PortReport): string {
  return `${quoted(name)} ${type} ${formatShape(shape)}`;
}
