import { getOption, type DescMethod } from '@bufbuild/protobuf';
import { NoReplySchema, NoRequestSchema, streamedReply } from '../generated/nrpc/nrpc_pb';

export type MethodKind = 'unary' | 'streamed' | 'no-reply' | 'no-request';

/** Reading an option is slow, and each connection makes its clients anew. */
const kinds = new WeakMap<DescMethod, MethodKind>();

export function kindOf(method: DescMethod): MethodKind {
  const kind = kinds.get(method) ?? readKind(method);
  kinds.set(method, kind);
  return kind;
}

function readKind(method: DescMethod): MethodKind {
  if (method.input.typeName === NoRequestSchema.typeName) return 'no-request';
  if (method.output.typeName === NoReplySchema.typeName) return 'no-reply';
  return getOption(method, streamedReply) ? 'streamed' : 'unary';
}

/** For a `DescMethod` whose message types are known. */
export type TakesNoRequest = { input: typeof NoRequestSchema };
export type GivesNoReply = { output: typeof NoReplySchema };
