/** Runs the epilogue on an accumulator and writes the result to element `index` of the layer's output. */
export type Store = (index: number, accumulator: number, channel: number) => void;
