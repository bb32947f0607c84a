import type { Context, Outcome } from '../context';
import { UsageError } from '../exit-codes';
import { withOperations } from '../with-operations';

export async function adopt(
  context: Context,
  input: { actor: string; same?: boolean; new?: boolean },
): Promise<Outcome> {
  if (input.same === input.new) throw new UsageError('give either --same or --new');
  const as = input.same ? 'same' : 'new';
  const result = await withOperations(context, (operations, call) => operations.adopt(input.actor, as, call));
  const { actor, place, before } = result;
  if (before === null)
    context.print(`${actor} has no records of another place than ${place}. Nothing was changed.`);
  else
    context.print(
      `${actor} now takes ${place} for ${as === 'same' ? 'the same place as' : 'another place than'} ${before}`,
    );
  return { result };
}
