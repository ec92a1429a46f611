/** Prepares a picture as MNIST's were: bright ink, fitted to a 20-pixel box, with its centre of mass in the middle. */
export const SIDE = 28;
const BOX = 20;
/** Of 255. Anything fainter is taken for blank paper. */
const LEAST_CONTRAST = 32;

/** Opaque RGBA, as in an ImageData. */
export interface Picture {
  readonly width: number;
  readonly height: number;
  readonly data: ArrayLike<number>;
}

interface Point {
  readonly x: number;
  readonly y: number;
}

/** The model's input, or nothing for a blank picture. */
export function toDigit(picture: Picture): Float32Array | undefined {
  const ink = findInk(picture);
  if (ink.length === 0) return undefined;
  const [xs, ys] = [spread(ink.map(({ x }) => x)), spread(ink.map(({ y }) => y))];
  const scale = BOX / Math.max(xs.extent, ys.extent);
  const digit = new Float32Array(SIDE * SIDE);
  for (const { x, y } of ink) {
    for (const [row, height] of cellsUnder((y - ys.mean) * scale, scale)) {
      for (const [column, width] of cellsUnder((x - xs.mean) * scale, scale)) {
        digit[row * SIDE + column] += width * height;
      }
    }
  }
  // A fine pen covers no cell fully, and would look faint.
  const brightest = Math.max(...digit);
  return digit.map((value) => value / brightest);
}

/** The paper is the median shade, and ink is what stands well out from it, whether darker or lighter. */
function findInk({ width, height, data }: Picture): Point[] {
  const shades = new Uint8Array(width * height).map((_, i) => (data[4 * i] + data[4 * i + 1] + data[4 * i + 2]) / 3);
  const sorted = shades.toSorted();
  const paper = sorted[sorted.length >> 1];
  const [darker, lighter] = [sorted[0] - paper, sorted[sorted.length - 1] - paper];
  const contrast = -darker > lighter ? darker : lighter;
  if (Math.abs(contrast) < LEAST_CONTRAST) return [];
  const ink: Point[] = [];
  shades.forEach((shade, i) => {
    if ((shade - paper) / contrast > 0.5) ink.push({ x: i % width, y: Math.floor(i / width) });
  });
  return ink;
}

function spread(positions: readonly number[]): { extent: number; mean: number } {
  return {
    extent: positions.reduce((a, b) => Math.max(a, b)) - positions.reduce((a, b) => Math.min(a, b)) + 1,
    mean: positions.reduce((a, b) => a + b) / positions.length,
  };
}

/** Along one axis: the cells that a scaled pixel overlaps, and by how much. MNIST's middle is that of cell 14. */
function cellsUnder(offset: number, size: number): [cell: number, overlap: number][] {
  const start = SIDE / 2 + 0.5 + offset - size / 2;
  const end = Math.min(SIDE, start + size);
  const cells: [number, number][] = [];
  for (let cell = Math.max(0, Math.floor(start)); cell < end; cell++) {
    cells.push([cell, Math.min(end, cell + 1) - Math.max(start, cell)]);
  }
  return cells;
}
