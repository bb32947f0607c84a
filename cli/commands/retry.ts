import type { Context, Outcome } from '../context';
import { formatBytes } from '../format';
import { withOperations } from '../with-operations';

export async function retry(
  context: Context,
  { id, release = false }: { id: string; release?: boolean },
): Promise<Outcome> {
  const result = await withOperations(context, (operations, call) => operations.retry(id, release, call));
  const { filename, size, path, envelopeId } = result;
  context.print(`Retried ${filename} (${formatBytes(size)}) from ${path}, in envelope ${envelopeId}`);
  return { result };
}
