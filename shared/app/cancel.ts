import { GatewayError } from '../common/gateway-error';
import { takesType } from '../config/message-types';
import { about, type Call } from '../gateway/call';
import type { Consumer } from '../gateway/consume/consumer';
import type { FileHistory } from '../journal/history';
import { FileFinder } from './file-finder';
import type { Gateway } from './gateway';

/** `cancelled`: it will not be written. `too-late`: it has been. `unknown`: it may have been, or may still be. */
export interface Verdict {
  outcome: 'cancelled' | 'too-late' | 'unknown';
  /** The consumer, or null for what holds for the file as a whole. */
  actor: string | null;
  message: string;
}

export interface Cancelled {
  origin: string;
  /** The worst of the verdicts. */
  outcome: Verdict['outcome'];
  verdicts: Verdict[];
}

/** Keeps a file from being written by each of this config's consumers that may get it. It needs no bus. */
export async function cancel(gateway: Gateway, id: string, outerCall: Call): Promise<Cancelled> {
  const finder = new FileFinder(gateway, id, outerCall);
  const history = await finder.inJournal();
  const isUnheardOf = gateway.config.journal !== undefined && finder.problems.length === 0;
  const sent = history
    ? undefined
    : ((await finder.inReceipts()) ?? (await finder.inSources(gateway.pollers)));
  const origin = history ? history.origin : (sent?.origin ?? (id.length === 32 ? id : undefined));
  if (origin === undefined) throw finder.failure(`no file is known as ${id}. Give the whole of its origin`);
  if (origin === null)
    throw new GatewayError('refused', 'only a file with an origin in its header can be cancelled');

  const { accountName, emitters } = gateway.config;
  const isSender = (name: string): boolean =>
    history?.steps.some(({ account, actor }) => account === accountName && actor === name) ?? false;
  const { messageType } = sent?.poller.front.config ?? emitters.find(({ name }) => isSender(name)) ?? {};
  const consumers = gateway.consumers.filter(
    ({ config }) => messageType === undefined || takesType(config, messageType),
  );
  const verdicts = await gateway.journaled(about(outerCall, { origin, file: history?.name }), (call) =>
    Promise.all(consumers.map((consumer) => cancelAt(consumer, origin, history, accountName, call))),
  );

  const doubt = (message: string): unknown => verdicts.push({ outcome: 'unknown', actor: null, message });
  if (consumers.length === 0) doubt('this config has no consumer that takes the file');
  if (history) verdicts.push(...elsewhere(history, consumers, accountName));
  else if (!sent && isUnheardOf) doubt('the gateway knows of no file with this id. Check it');
  const { outcome = 'cancelled' } =
    verdicts.find((one) => one.outcome === 'too-late') ??
    verdicts.find((one) => one.outcome === 'unknown') ??
    {};
  return { origin, outcome, verdicts };
}

async function cancelAt(
  { config, target }: Consumer,
  origin: string,
  history: FileHistory | undefined,
  account: string,
  { report, signal }: Call,
): Promise<Verdict> {
  const { name: actor, stateName, once, format } = config;
  const tooLate = (path: string | null): Verdict => ({
    outcome: 'too-late',
    actor,
    message: `it has been written as ${path ?? ''}`,
  });
  // The journal remembers for longer than `once`, and from before that was set.
  const written = history?.steps.find(
    (step) =>
      step.outcome === 'written' && step.account === account && [actor, stateName].includes(step.actor),
  );
  if (written) return tooLate(written.path);
  if (!once || !target.records || format === 'raw') {
    const lack = once ? 'a raw message has no origin' : 'it does not have once: true';
    return { outcome: 'unknown', actor, message: `it cannot be stopped, since ${lack}` };
  }
  try {
    const path = await target.records.cancel(origin, signal);
    if (path !== undefined) return tooLate(path);
  } catch (error) {
    return { outcome: 'unknown', actor, message: GatewayError.from(error).message };
  }
  report({ event: 'file-cancelled', actor });
  return { outcome: 'cancelled', actor, message: 'it will not be written' };
}

/** What the journal knows beyond the records of these consumers. */
function elsewhere({ steps }: FileHistory, consumers: Consumer[], account: string): Verdict[] {
  const isOurs = (step: FileHistory['steps'][number]): boolean =>
    step.account === account &&
    consumers.some(({ config }) => [config.name, config.stateName].includes(step.actor));
  const verdicts = steps
    .filter((step) => step.outcome === 'written' && !isOurs(step))
    .map(({ actor, path }): Verdict => ({
      outcome: 'too-late',
      actor,
      message: `it has been written as ${path ?? ''}`,
    }));
  const has = (event: string): boolean => steps.some((step) => step.event === event);
  const doubt = (message: string): unknown => verdicts.push({ outcome: 'unknown', actor: null, message });
  if (has('file-resent')) doubt('it has been resent, and a resend cannot be stopped');
  if (
    has('file-delivered') &&
    verdicts.length === 0 &&
    !steps.some((step) => isOurs(step) && step.event !== 'file-cancelled')
  )
    doubt('its process has ended, by a consumer that this journal does not know');
  return verdicts;
}
