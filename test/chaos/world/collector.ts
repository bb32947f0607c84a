import { basename } from 'node:path';
import { fingerprintOf } from '../checker/checker';
import type { Evidence, Handover } from '../checker/evidence';
import type { BucketPlace, FolderPlace } from './places';

type Place = BucketPlace | FolderPlace;

/** The partner on a `once` route, who takes each file as it appears. It also notes when a source file leaves. */
export class Collector {
  private readonly inSource = new Set<string>();
  private readonly stops: (() => unknown)[];

  constructor(
    private readonly evidence: Evidence,
    private readonly source: Place,
    private readonly target: Place,
  ) {
    this.stops = [
      target.watch((name) => this.collect(name)),
      source.watchRemovals((name) => this.noteRemoval(name)),
    ];
  }

  stop() {
    for (const stop of this.stops.splice(0)) stop();
  }

  /** Whether it has taken a file of this name and size, by now. */
  has(name, size) {
    this.collect(name);
    return this.handoversOf(name).some(({ kind, content }) => kind === 'collected' && content.size === size);
  }

  noteUpload(name, content) {
    this.inSource.add(name);
    this.note(name, { kind: 'uploaded', content: fingerprintOf(content) });
  }

  private collect(name) {
    const content = basename(name).startsWith('.') ? undefined : this.target.take(name);
    if (content) this.note(name, { kind: 'collected', content: fingerprintOf(content) });
  }

  private noteRemoval(name) {
    if (this.source.has(name) || !this.inSource.delete(name)) return;
    // The news of the two folders may come in either order.
    this.collect(name);
    this.note(name, { kind: 'removed' });
  }

  private handoversOf(name) {
    return this.evidence.handovers.get(name) ?? [];
  }

  private note(name, handover: Handover) {
    this.evidence.handovers.set(name, [...this.handoversOf(name), { ...handover, atMs: Date.now() }]);
  }
}
