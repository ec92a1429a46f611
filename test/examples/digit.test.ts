import { describe, expect, it } from 'vitest';
import { SIDE, toDigit } from '../../examples/browser/page/digit.ts';

function picture(width, height, shadeAt) {
  const shade = (i) => shadeAt((i >> 2) % width, Math.floor((i >> 2) / width));
  return { width, height, data: Array.from({ length: 4 * width * height }, (_, i) => (i % 4 === 3 ? 255 : shade(i))) };
}

/** An L, whose centre of mass is far from the middle of its box. */
function letter({ left = 3, top = 5, zoom = 1, ink = 0, paper = 255 }) {
  return picture(120, 90, (column, row) => {
    const [x, y] = [(column - left) / zoom, (row - top) / zoom];
    return x >= 0 && x < 10 && y >= 0 && y < 16 && (x < 3 || y >= 13) ? ink : paper;
  });
}

describe('preparing a picture as MNIST does', () => {
  const digit = toDigit(letter({}));

  it('fits 20 pixels, and centres the mass', () => {
    const mass = digit.reduce((sum, value) => sum + value);
    const centre = (position) => digit.reduce((sum, value, i) => sum + value * position(i), 0) / mass;
    expect(mass).toBeCloseTo((3 * 16 + 7 * 3) * (20 / 16) ** 2, 2);
    expect(centre((i) => i % SIDE)).toBeCloseTo(14, 1);
    expect(centre((i) => Math.floor(i / SIDE))).toBeCloseTo(14, 1);
  });

  it.each([{ left: 100, top: 70 }, { zoom: 4 }, { ink: 255, paper: 0 }, { ink: 90, paper: 170 }])(
    'gives the same for %o',
    (variation) => {
      const other = toDigit(letter(variation));
      expect(Math.max(...other.map((value, i) => Math.abs(value - digit[i])))).toBeLessThan(1e-4);
    },
  );

  it('finds no digit on grainy paper', () => {
    expect(toDigit(picture(30, 30, (x, y) => 200 + ((x * y) % 9)))).toBeUndefined();
  });
});
