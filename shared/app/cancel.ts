import { GatewayError } from '../common/gateway-error';
import { takesType } from '../config/message-types';
import type { Call } from '../gateway/call';
import type { Consumer } from '../gateway/consume/consumer';
import { nameOfFile } from '../journal/files';
import { lastSteps } from '../journal/overview';
import type { StepRow } from '../journal/step';
import { FileFinder } from './file-finder';
import type { Gateway } from './gateway';

/** `cancelled`: it will not be written. `too-late`: it has been. `unknown`: it may have been, or may still be. */
interface Answer {
  outcome: 'cancelled' | 'too-late' | 'unknown';
  /** The consumer, or null for what holds for the file as a whole. */
  actor: string | null;
  message: string;
}

export interface Cancelled {
  origin: string;
  /** The worst of the answers. */
  outcome: Answer['outcome'];
  answers: Answer[];
}

const tooLate = (actor: string, path: string | null): Answer => ({
  outcome: 'too-late',
  actor,
  message: `it has been written as ${path ?? 'a file'}`,
});
const unknown = (actor: string | null, message: string): Answer => ({ outcome: 'unknown', actor, message });

/** Keeps a file from being written by each of this config's consumers that may get it. It needs no bus. */
export async function cancel(gateway: Gateway, id: string, call: Call): Promise<Cancelled> {
  const { accountName, emitters } = gateway.config;
  const finder = new FileFinder(gateway, id, call);
  const known = await finder.inJournal();
  const sent = known ? undefined : ((await finder.inReceipts()) ?? (await finder.inSources(gateway.pollers)));
  const steps = known?.rows ?? [];
  const origin = known
    ? steps.find((step) => step.origin)?.origin
    : (sent?.origin ?? (id.length === 32 && id));
  if (known && !origin)
    throw new GatewayError('refused', 'only a file with an origin in its header can be cancelled');
  if (!origin) throw finder.failure(`no file is known as ${id}. Give the whole of its origin`);

  const { messageType } =
    sent?.poller.front.config ?? emitters.find(({ name }) => name === known?.sender) ?? {};
  const consumers = gateway.consumers.filter(({ config }) => !messageType || takesType(config, messageType));
  const isBy = ({ config }: Consumer, { account, actor }: StepRow): boolean =>
    account === accountName && (actor === config.name || actor === config.stateName);
  // The journal remembers for longer than `once`, and also knows the consumers of other gateways.
  const written = steps.filter(({ outcome }) => outcome === 'written');
  const open = consumers.filter((consumer) => !written.some((step) => isBy(consumer, step)));
  const answers = [
    ...written.map(({ actor, path }) => tooLate(actor, path)),
    ...(await Promise.all(open.map((consumer) => cancelAt(consumer, origin, gateway, call)))),
  ];

  const has = (event: string): boolean => steps.some((step) => step.event === event);
  const hasCome = steps.some(
    (step) => step.event !== 'file-cancelled' && consumers.some((one) => isBy(one, step)),
  );
  const doubts = [
    consumers.length === 0 && 'this config has no consumer that takes the file',
    !known && !sent && 'the gateway knows of no file with this id',
    has('file-resent') && 'it has been resent, and a resend cannot be stopped',
    has('file-delivered') &&
      !hasCome &&
      written.length === 0 &&
      'its process has ended, by a consumer that the journal does not know',
  ];
  answers.push(...doubts.filter((doubt) => doubt !== false).map((doubt) => unknown(null, doubt)));
  const outcome = (['too-late', 'unknown'] as const).find((worse) =>
    answers.some((one) => one.outcome === worse),
  );
  const report = ({ report }: Call): Promise<void> => {
    for (const { actor } of answers.filter((one) => one.outcome === 'cancelled'))
      report({ event: 'file-cancelled', actor: actor ?? '', origin, file: known && nameOfFile(known) });
    return Promise.resolve();
  };
  // The file stands as cancelled only if it is stopped everywhere.
  await (outcome ? report(call) : gateway.journaled(call, report));
  return { origin, outcome: outcome ?? 'cancelled', answers };
}

async function cancelAt(
  { config, target }: Consumer,
  origin: string,
  gateway: Gateway,
  { signal }: Call,
): Promise<Answer> {
  const { name: actor, once, format } = config;
  const { records } = target;
  if (!once || !records) return unknown(actor, 'it cannot be stopped, since it does not have once: true');
  if (format === 'raw') return unknown(actor, 'it cannot be stopped, since a raw message has no origin');
  try {
    const mayBeAway = await records.mayBeAway();
    const reader = mayBeAway ? (await gateway.journal())?.reader : undefined;
    if (reader && (await lastSteps(reader, actor, signal)).lastSuccess)
      return unknown(actor, 'it has written files, but its state holds no records. Is the volume mounted?');
    const path = await records.cancel(origin, signal);
    if (path !== undefined) return tooLate(actor, path);
    const caveat = '. Its state held no records: if its volume is not mounted, mount it and cancel again';
    return { outcome: 'cancelled', actor, message: `it will not be written${mayBeAway ? caveat : ''}` };
  } catch (error) {
    return unknown(actor, GatewayError.from(error).message);
  }
}
