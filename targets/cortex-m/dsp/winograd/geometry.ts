/**
 * Winograd's F(2x2, 3x3) gives a quad of four outputs from 16 products in place of 36. Along each axis:
 *
 *     inputs    a b c d  ->  a - c,  b + c,      c - b,      d - b
 *     weights   a b c    ->  a,      a + b + c,  a - b + c,  c
 *     products  a b c d  ->  a + (b + c) / 2,  d + (b - c) / 2
 *
 * What is halved is always even, so all is exact in integers. Points are numbered column by column.
 */

/** The sides of a quad, of a filter and of a transformed patch. */
export const [QUAD, KERNEL, PATCH] = [2, 3, 4];
export const POINTS = PATCH * PATCH;
/** Quads that are multiplied at once. */
export const TILE_QUADS = 2;
