import type { Context, Outcome } from '../context';
import { withOperations } from '../with-operations';

const HEADLINES = {
  cancelled: 'Cancelled. Consumers that are not in this config are not stopped.',
  'too-late': 'Too late.',
  unknown: 'The gateway cannot know whether the file is stopped.',
};

export async function cancel(context: Context, { id }: { id: string }): Promise<Outcome> {
  const result = await withOperations(context, (operations, call) => operations.cancel(id, call));
  const { outcome, answers } = result;
  context.print(
    HEADLINES[outcome],
    ...answers.map(({ actor, message }) => `  ${actor ? `${actor}: ` : ''}${message}`),
  );
  const code = outcome === 'too-late' ? 'exists' : 'uncertain';
  return { result, failures: outcome === 'cancelled' ? [] : [{ code, temporary: false }] };
}
