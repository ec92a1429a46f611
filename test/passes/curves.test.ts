import { expect, it } from 'vitest';
import { recognizeCurves } from '../../compiler/passes/recognize-curves.ts';
import { afterPass, grid, lowered, sketch } from './fixtures.ts';

const sigmoidGate = (net, x) => net.unary('sigmoid', net.binary('mul', x, 1.702));
const relu6Gate = (net, x, shift = 3) => net.bound(net.binary('add', x, shift), 0, 6);
const erfGate = (net, x) => net.binary('add', net.unary('erf', net.binary('div', x, Math.SQRT2)), 1);

const PATTERNS = [
  ['swish', (net, x) => net.binary('mul', sigmoidGate(net, x), x)],
  [
    'hard-swish',
    (net, x) => net.binary('mul', x, net.bound(net.binary('add', net.binary('mul', x, 1 / 6), 0.5), 0, 1)),
  ],
  ['hard-swish', (net, x) => net.binary('mul', x, net.bound(net.binary('add', net.binary('mul', x, 0.2), 0.5), 0, 1))],
  ['hard-swish', (net, x) => net.binary('div', net.binary('mul', x, relu6Gate(net, x)), 6)],
  ['hard-swish', (net, x) => net.binary('mul', x, net.binary('div', relu6Gate(net, x), 6))],
  ['gelu', (net, x) => net.binary('mul', net.binary('mul', x, erfGate(net, x)), 0.5)],
  ['gelu', (net, x) => net.binary('mul', net.binary('mul', x, 0.5), erfGate(net, x))],
  ['mish', (net, x) => net.binary('mul', x, net.unary('tanh', net.unary('softplus', x)))],
  ['prelu', (net, x) => net.binary('max', net.binary('mul', x, [0.1, -0.5, 1, 0]), x)],
  ['power', (net, x) => net.binary('mul', net.binary('mul', x, x), x)],
];

it.each(PATTERNS)('makes one %s in the epilogue of its source (%#)', async (curve, pattern) => {
  const build = (net) => pattern(net, net.binary('add', net.layer(net.image()), 0.25));
  expect(afterPass(recognizeCurves, sketch(build), 1e-6).kinds).toContain(curve);
  const { program } = await lowered(
    sketch((net) => net.fakeQuantize(build(net), grid(1 / 16))),
    1 / 16,
  );
  expect(program.layers.map(({ kind }) => kind)).toEqual(['conv']);
});

it.each([
  ['a quantizer within', (net, x) => net.binary('mul', x, net.fakeQuantize(sigmoidGate(net, x), grid(1 / 128)))],
  ['a gate from elsewhere', (net, x) => net.binary('mul', x, sigmoidGate(net, net.image()))],
  ['an off-centre gate', (net, x) => net.binary('mul', x, relu6Gate(net, x, 2))],
  ['a steep leak', (net, x) => net.binary('max', x, net.binary('mul', x, 2))],
])('leaves %s', (_, pattern) => {
  expect(
    afterPass(
      recognizeCurves,
      sketch((net) => pattern(net, net.image())),
    ).told,
  ).toBe('');
});
