import { contextOf } from './dom.ts';

/** As a share of the pad's side: about as bold as MNIST's strokes, for a digit that fills most of it. */
const PEN_WIDTH = 0.07;

/** A square canvas that takes strokes from a mouse, pen or finger, or else shows a picture. */
export class Pad {
  private readonly context: CanvasRenderingContext2D;
  private readonly side: number;
  private readonly changed: (pixels: ImageData) => void;
  private stroke?: { readonly pointerId: number; readonly x: number; readonly y: number };
  private showsPicture = false;

  constructor(canvas: HTMLCanvasElement, changed: (pixels: ImageData) => void) {
    this.context = contextOf(canvas);
    this.side = canvas.width;
    this.changed = changed;
    Object.assign(this.context, { lineWidth: PEN_WIDTH * this.side, lineCap: 'round', fillStyle: 'white' });
    canvas.addEventListener('pointerdown', (event) => {
      if (event.button !== 0 || this.stroke) return;
      if (this.showsPicture) this.clear();
      canvas.setPointerCapture(event.pointerId);
      this.drawTo(event);
    });
    canvas.addEventListener('pointermove', (event) => {
      if (event.pointerId === this.stroke?.pointerId) this.drawTo(event);
    });
    canvas.addEventListener('lostpointercapture', () => {
      this.stroke = undefined;
    });
    this.clear();
  }

  clear(): void {
    this.wipe();
    this.report();
  }

  show(picture: ImageBitmap): void {
    const scale = this.side / Math.max(picture.width, picture.height);
    const [width, height] = [picture.width, picture.height].map((size) => Math.ceil(size * scale));
    const [left, top] = [width, height].map((size) => Math.floor((this.side - size) / 2));
    this.wipe();
    this.showsPicture = true;
    this.context.imageSmoothingQuality = 'high';
    this.context.drawImage(picture, left, top, width, height);
    // Without the margins, which would look like ink beside a dark picture.
    this.changed(this.context.getImageData(left, top, width, height));
  }

  private wipe(): void {
    this.showsPicture = false;
    this.context.fillRect(0, 0, this.side, this.side);
  }

  private drawTo({ pointerId, offsetX, offsetY }: PointerEvent): void {
    const scale = this.side / this.context.canvas.clientWidth;
    const to = { pointerId, x: offsetX * scale, y: offsetY * scale };
    const from = this.stroke ?? to;
    this.stroke = to;
    this.context.beginPath();
    this.context.moveTo(from.x, from.y);
    this.context.lineTo(to.x, to.y);
    this.context.stroke();
    this.report();
  }

  private report(): void {
    this.changed(this.context.getImageData(0, 0, this.side, this.side));
  }
}
