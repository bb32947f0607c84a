import { clearItem } from '../../../shared/clearing/clear';
import { fileOf, isWhole, type Envelope } from './bus';
import { fileIn } from './partner';
import type { World } from './world';

/** The person who does what the gateway's errors and the runbook say. */
export class Operator {
  /** How many of its requests are under way. */
  private busyCount = 0;
  private readCount = 0;

  constructor(private readonly world: World) {}

  /** While faults go on, it clears what is safe to clear without asking the partner, at times twice at once. */
  clearSoon(itemId: number, envelope: Envelope, cause: string) {
    const { world } = this;
    if (cause === 'uncertain' || world.isScripted) return;
    for (let count = world.random.pick([0, 1, 1, 2]); count > 0; count--)
      world.after(world.random.spread(10, 3000), () => this.clear(itemId, envelope, cause));
  }

  /** For when nothing is in flight. Resolves to whether there was anything to do. */
  async act(): Promise<boolean> {
    if (this.busyCount > 0) return true;
    return this.releaseDownloads() || (await this.clearNextItem()) || this.replayNext();
  }

  private async clearNextItem() {
    const { world } = this;
    const [item] = world.settings.consumer.clearing ? await world.database.openItems() : [];
    if (!item) return false;
    const envelope = world.bus.envelopes.get(item.batch);
    const isOutdated = item.cause.startsWith('a newer file has been written');
    this.freeNames(item.cause);
    const discard = isOutdated || (item.cause_code === 'uncertain' && this.partnerHas(fileOf(envelope)));

    this.clear(item.id, envelope, item.cause_code, discard);
    return true;
  }

  private clear(itemId: number, envelope: Envelope, cause: string, discard = false) {
    const { world } = this;
    const ifExists = world.settings.consumer['if-exists'] === 'newer' ? undefined : 'number';
    this.busyCount++;
    world.trace?.('operator', `${discard ? 'discards' : 'clears'} item ${itemId}, parked as ${cause}`);
    world.invoke(
      'consumer',
      async (instance) => {
        const clearing = await instance.gateway.clearing();
        // The console shows the latest cause, and nobody clears an uncertain file without asking the partner.
        const [item] = await clearing.database.query<{ cause_code: string }>(
          'select cause_code from item where id = $1',
          [itemId],
        );
        if (item.cause_code === cause)
          await world.delivering(instance, envelope, () =>
            clearItem(clearing, itemId, { discard, 'if-exists': ifExists }, instance.call()),
          );
      },
      { onEnd: () => this.busyCount-- },
    );
  }

  private replayNext() {
    const { world } = this;
    const envelope = [...world.bus.envelopes.values()].find(
      (other) => other.status === 'error' && isWhole(other) && !other.isDismissed,
    );
    if (!envelope) return false;
    const [message] = envelope.errors;
    world.trace?.('operator', `deals with ${envelope.id}: ${message}`);
    const record = /remove (\S+) from the state/.exec(message)?.[1];
    if (record && this.partnerHas(fileOf(envelope))) this.dismiss(envelope);
    else {
      if (record) world.targetState.set({ by: 'operator', path: record });
      this.freeNames(message);
      world.bus.start(envelope);
    }
    return true;
  }

  /** The file has arrived, so one that still waits for its delivery is removed by hand. */
  private dismiss(envelope: Envelope) {
    const { source, sourceState, settings } = this.world;
    envelope.isDismissed = true;
    const [place, waiting] = settings.emitter.mailbox ? [sourceState, /\.data$/] : [source, /^in\//];
    for (const [path, { content }] of settings.emitter.confirm === 'delivered' ? [...place.files] : [])
      if (waiting.test(path) && fileIn(content) === fileOf(envelope)) place.set({ by: 'operator', path });
  }

  /** A download that is held back is sent, unless it is a copy of a file that has come, or will, in another way. */
  private releaseDownloads() {
    const { world } = this;
    const { source, sourceState: state, history } = world;
    let hasActed = false;
    for (const report of history.slice(this.readCount, (this.readCount = history.length))) {
      const path =
        report.type === 'reported' &&
        report.code === 'config' &&
        /in\/mailbox\/\S+\.data/.exec(report.message)?.[0];
      if (!path || !state.files.has(path)) continue;
      const stored = state.files.get(path);
      const file = fileIn(stored.content);
      const isCopy =
        history.some((entry) => entry.type === 'accepted' && entry.file === file) ||
        [...source.files, ...state.files].some(
          ([name, other]) =>
            /^in\/\w\.xml$|\.data$/.test(name) && other !== stored && fileIn(other.content) === file,
        );
      world.trace?.('operator', `${isCopy ? 'drops' : 'releases'} ${path}`);
      if (!isCopy && report.message.includes('trust-size')) world.sourceOptions['trust-size'] = false;
      for (const name of [path.replace(/data$/, 'held'), ...(isCopy ? [path] : [])])
        state.set({ by: 'operator', path: name });
      hasActed = true;
    }
    return hasActed;
  }

  /** A file that may not replace another needs its name free. */
  private freeNames(error: string) {
    const { target } = this.world;
    for (const [path, { content }] of error.includes('if-exists is fail') ? [...target.files] : [])
      if (/^out\/\w\.xml$/.test(path)) target.set({ by: content ? 'partner' : 'operator', path });
  }

  /** It has, unless the gateway has taken the file back. */
  private partnerHas(file: number) {
    const count = (type) =>
      this.world.history.filter((entry) => entry.type === type && entry['file'] === file).length;
    return count('appeared') > count('removed');
  }
}
