/** C's keywords, and words that compilers and standard headers are known to take. */
const RESERVED = new Set(
  `asm auto bool break case char const continue default do double else enum extern false float for goto if inline int
  linux long register restrict return short signed sizeof static struct switch true typedef typeof union unix unsigned
  void volatile while`.split(/\s+/),
);

/** Hands out identifiers that neither clash with nor shadow one another. */
export class Scope {
  private readonly taken = new Set<string>();
  private readonly parent: Scope | undefined;

  constructor(parent?: Scope) {
    this.parent = parent;
  }

  claim(wish: string): string {
    const stem = wish
      .replace(/([a-z])([A-Z])/g, '$1_$2')
      .toLowerCase()
      .replace(/\W/g, '_')
      .replace(/^(?![a-z])/, 'v');
    let name = stem;
    for (let count = 2; this.has(name); count++) name = `${stem}_${count}`;
    this.taken.add(name);
    return name;
  }

  private has(name: string): boolean {
    return this.taken.has(name) || (this.parent?.has(name) ?? RESERVED.has(name));
  }
}
