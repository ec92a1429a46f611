import { toDigit } from './digit.ts';
import { element } from './dom.ts';
import { Pad } from './pad.ts';
import { type Prediction, showPrediction, showProblem, showSize } from './results.ts';

/** Browsers blur their clocks by more than one inference takes, so the time is a mean over this long. */
const TIMING_MS = 4;

interface Model {
  run(input: Float32Array): Float32Array;
}

/** `load()` alone would fetch the module too; the page does so itself to show its size. */
async function loadModel(): Promise<Model> {
  const [{ load }, response] = await Promise.all([import('./digits.mjs'), fetch('digits.wasm')]);
  if (!response.ok) throw new Error(`digits.wasm: HTTP status ${response.status}`);
  const bytes = new Uint8Array(await response.arrayBuffer());
  const model = await load(bytes);
  showSize(bytes.length);
  return model;
}

function predict(model: Model, input: Float32Array): Prediction {
  const start = performance.now();
  for (let runs = 1; ; runs++) {
    const probabilities = model.run(input);
    const elapsed = performance.now() - start;
    if (elapsed >= TIMING_MS) return { input, probabilities, microseconds: (1000 * elapsed) / runs };
  }
}

async function showFile(pad: Pad, file: File): Promise<void> {
  const picture = await createImageBitmap(file).catch(() => undefined);
  if (picture) pad.show(picture);
  else showProblem(`${file.name} is not an image that this browser can read. Try a PNG or a JPEG.`);
  picture?.close();
}

function start(model: Model): void {
  const pad = new Pad(element('pad', HTMLCanvasElement), (pixels) => {
    const input = toDigit(pixels);
    showProblem('');
    showPrediction(input && predict(model, input));
  });
  const picker = element('file', HTMLInputElement);
  picker.addEventListener('change', () => {
    const file = picker.files?.[0];
    if (file) void showFile(pad, file);
    // Or picking the same file again would be no change.
    picker.value = '';
  });
  element('pick', HTMLButtonElement).addEventListener('click', () => picker.click());
  element('clear', HTMLButtonElement).addEventListener('click', () => pad.clear());
  element('controls', HTMLFieldSetElement).disabled = false;
}

try {
  start(await loadModel());
} catch (error) {
  const cause = error instanceof Error ? error.message : String(error);
  showProblem(`The model could not be loaded (${cause}). Run npm run example:browser again, then reload this page.`);
}
