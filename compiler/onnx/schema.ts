/** The protobuf schema is CommonJS, from which Node's loader cannot pick named exports. */
import onnxProto from 'onnx-proto';

export type { onnx } from 'onnx-proto';
export const schema = onnxProto.onnx;
