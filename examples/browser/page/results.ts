import { SIDE } from './digit.ts';
import { contextOf, element } from './dom.ts';

export interface Prediction {
  readonly input: Float32Array;
  readonly probabilities: Float32Array;
  readonly microseconds: number;
}

const rows = Array.from({ length: 10 }, (_, digit) => {
  const row = element('classes', HTMLOListElement).appendChild(document.createElement('li'));
  const [label, bar, share] = ['span', 'div', 'span'].map((tag) => row.appendChild(document.createElement(tag)));
  label.textContent = String(digit);
  return { row, bar, share };
});

export function showPrediction(prediction?: Prediction): void {
  const probabilities = prediction?.probabilities;
  const best = probabilities?.indexOf(Math.max(...probabilities));
  element('prediction', HTMLOutputElement).value = String(best ?? '–');
  element('time', HTMLElement).textContent = prediction ? `${prediction.microseconds.toFixed(0)} µs` : '–';
  for (const [digit, { row, bar, share }] of rows.entries()) {
    const percent = `${Math.round(100 * (probabilities?.[digit] ?? 0))}%`;
    row.classList.toggle('best', digit === best);
    bar.style.setProperty('--share', percent);
    share.textContent = prediction ? percent : '';
  }
  showInput(prediction?.input);
}

export function showSize(bytes: number): void {
  element('size', HTMLElement).textContent = `${(bytes / 1000).toFixed(1)} kB`;
}

export function showProblem(text: string): void {
  element('problem', HTMLElement).textContent = text;
}

function showInput(input?: Float32Array): void {
  const image = new ImageData(SIDE, SIDE);
  input?.forEach((value, i) => {
    image.data.set([255, 255, 255, 255 * value], 4 * i);
  });
  contextOf(element('input', HTMLCanvasElement)).putImageData(image, 0, 0);
}
