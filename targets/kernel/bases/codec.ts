/** Bit planes, for kernels that expand their weights once and then multiply densely. */
import { type Bases, basesOf } from '../../../compiler/encodings/bases.ts';
import { gridOfWeights } from '../../../compiler/encodings/grid.ts';
import { type PlaneRecords, planeRecords } from '../../../compiler/encodings/plane-records.ts';
import { type Expr, table } from '../expression.ts';
import type { CodecFinder, PackedWeights } from '../packed/codec.ts';
import { type Places, placesOf } from '../packed/places.ts';
import type { Block } from '../routine.ts';
import { groupPositions, series } from './groups.ts';
import { RecordReader, recordBytes } from './records.ts';

/** Only where planes take fewer bits than the weights' own codes, which decode faster. */
export const basesCodec: CodecFinder = (layer) => {
  const bases = basesOf(layer);
  if (!bases) return undefined;
  const records = planeRecords(bases.filters.flat());
  if (records.meanPlanes === 0 || records.meanPlanes >= (gridOfWeights(layer.weights)?.bits ?? 0)) return undefined;
  return {
    family: 'bases',
    encoding: `bases ${Number(records.meanPlanes.toFixed(2))}-plane`,
    pack(layout) {
      const places = placesOf(layer, layout);
      return places && pack(bases, records, places);
    },
  };
};

/** How much of each table lies before a filter. */
type Progress = Record<'bit' | 'group' | 'coefficient' | 'base', number>;

/** By filter, group and plane, lowest bit first and without padding. */
function streamOf({ filters }: Bases, { skipsEmpty }: PlaneRecords): { bits: Uint8Array; starts: Progress[] } {
  const length = filters
    .flat()
    .flatMap(({ planes }) => planes)
    .reduce((sum, plane) => sum + plane.bits.length, 0);
  const bits = new Uint8Array(Math.ceil(length / 8));
  const starts: Progress[] = [];
  const next: Progress = { bit: 0, group: 0, coefficient: 0, base: 0 };
  for (const groups of filters) {
    starts.push({ ...next });
    for (const { planes } of groups) {
      for (const plane of planes) for (const bit of plane.bits) bits[next.bit >> 3] |= bit << (next.bit++ & 7);
      next.group++;
      next.coefficient += planes.length;
      if (planes.length > 0 || !skipsEmpty) next.base++;
    }
  }
  return { bits, starts };
}

function pack(bases: Bases, records: PlaneRecords, places: Places): PackedWeights {
  const { bits, starts } = streamOf(bases, records);
  const stream = table('planes', 'uint8', bits);
  const firsts = (['bit', 'group', 'coefficient', 'base'] as const).map((field) =>
    series(
      `first_${field}`,
      places.firstFilters.map((filter) => starts[filter][field]),
    ),
  );
  const [positions, reader] = [groupPositions(bases.groups), new RecordReader(records, 'u32')];
  const meanSize = bases.groups.reduce((sum, { length }) => sum + length, 0) / bases.groups.length;
  const startBytes = firsts.reduce((sum, { bytes }) => sum + bytes, 0);
  return {
    bytes: bits.length + recordBytes(records) + positions.bytes + places.bytes + startBytes,
    decodedBytes: places.decodedBytes,
    decode(code, block, target) {
      const [firstBit, group, coefficient, base] = firsts.map((first) => first.at(block));
      const [bit, cursor] = [code.let('bit', firstBit), reader.cursor(code, { group, coefficient, base })];
      places.forEachFilter(code, block, target, (code, _, add) =>
        code.for('group', bases.groups.length, (code, group) => {
          const [start, size] = [
            code.named('start', positions.start(group)),
            code.named('size', positions.size(group)),
          ];
          const addToGroup = (code: Block, amount: (i: Expr) => Expr): void =>
            code.for('i', { to: size, turns: meanSize }, (code, i) =>
              add(code, positions.position(start, i), amount(i)),
            );
          const bitAt = (index: Expr): Expr => stream.at(index.shr(3)).shr(index.and(7)).and(1);
          reader.next(code, cursor, (code, count) =>
            reader.visit(code, cursor, count, {
              plane(code, factor) {
                addToGroup(code, (i) => bitAt(bit.add(i)).mul(factor.to('i32')));
                code.increase(bit, size);
              },
              base: (code, value) => addToGroup(code, () => value.to('i32')),
            }),
          );
        }),
      );
    },
  };
}
