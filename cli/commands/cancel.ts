import type { Context, Outcome } from '../context';
import { withOperations } from '../with-operations';

const HEADLINES = {
  cancelled:
    'Cancelled, for the consumers of this config. If its delivery has failed already, remove it from its source.',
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
