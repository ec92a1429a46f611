/** A number for each stored element, kept as one period: element i has `values[i % values.length]`. */
export type Periodic = readonly number[];

export function at(values: Periodic, index: number): number {
  return values[index % values.length];
}

export function gcd(a: number, b: number): number {
  return b === 0 ? Math.abs(a) : gcd(b, a % b);
}

export function lcm(a: number, b: number): number {
  return (a / gcd(a, b)) * b;
}

export function divisorsOf(count: number): number[] {
  const small: number[] = [];
  for (let divisor = 1; divisor * divisor <= count; divisor++) if (count % divisor === 0) small.push(divisor);
  const large = small.map((divisor) => count / divisor).reverse();
  return [...new Set([...small, ...large])];
}

export function shortestPeriod(values: ArrayLike<number>): Periodic {
  const repeatsEvery = (period: number): boolean => {
    for (let i = period; i < values.length; i++) if (values[i] !== values[i - period]) return false;
    return true;
  };
  return times(divisorsOf(values.length).find(repeatsEvery) ?? values.length, (i) => values[i]);
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function largest(values: readonly number[]): number {
  return values.reduce((best, value) => Math.max(best, value), -Infinity);
}
