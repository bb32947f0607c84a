import type { Context, Outcome } from '../context';
import { withOperations } from '../with-operations';

export async function dismiss(context: Context, { id }: { id: string }): Promise<Outcome> {
  const result = await withOperations(context, (operations, call) => operations.dismiss(id, call));
  context.print(`Dismissed the trouble of ${result.name || result.id}, which stands as ${result.standing}`);
  if (result.needsAttention) context.print('It still needs attention. See "history"');
  return { result };
}
