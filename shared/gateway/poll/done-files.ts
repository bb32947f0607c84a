import { posix } from 'node:path';
import { hasCode, unless } from '../../common/gateway-error';
import { placeOf } from '../../config/overlap';
import type { FileFacts, Template } from '../../config/template';
import type { FileInfo } from '../../filesystem/filesystem';
import { applyAction } from '../emit/file-actions';
import type { Sender } from '../emit/sender';
import { factsOf } from '../emit/file-event';
import { listSource, bounded, type Scan } from './batches';

/**
 * The markers that an uploader writes once a file is whole. A marker leaves with the last file that it vouches
 * for: left behind, it would vouch for the next upload of that name while it is still half-written.
 */
export class DoneFiles {
  /** Markers such as `{{ .Dir }}/{{ .WithoutExt }}.ok`, which other files may still need. */
  private readonly retired = new Map<string, FileInfo>();

  /** `neighbours` are the other emitters that wait for markers on this server. */
  constructor(
    private readonly template: Template,
    private readonly scan: Scan,
    private readonly neighbours: Sender[],
  ) {}

  /** Leaves out the markers that the source itself matches. */
  withoutMarkers(files: FileInfo[]): FileInfo[] {
    const markers = new Set(files.map((file) => markerPath(this.template, file.path, this.factsOf(file))));
    return files.filter(({ path }) => !markers.has(path));
  }

  async find(file: FileInfo): Promise<FileInfo | undefined> {
    const source = await this.scan.emitter.source.get();
    const path = this.template.render(file.path, undefined, this.factsOf(file));
    const marker = await bounded(this.scan, ({ signal }) => source.stat(path, { signal }));
    // An older marker was left by an earlier file of that name. In a bucket, no object is ever half-written.
    const isStale = marker && marker.modifiedMs < file.modifiedMs && !source.features.wholeUploads;
    return isStale ? undefined : marker;
  }

  /** For a marker whose file has left the source. */
  async retire(marker: FileInfo): Promise<void> {
    if (this.template.fields.has('Full') && this.neighbours.length === 0) await this.remove(marker);
    else this.retired.set(marker.path, marker);
  }

  /** Removes the retired markers that no file of any emitter needs. A listing with a gap fails it. */
  async sweep(): Promise<void> {
    const { retired } = this;
    const rootOf = ({ config }: Sender): string => placeOf({ ...config.source, path: '' }).path;
    const ourRoot = rootOf(this.scan.emitter);
    const onProblem: Scan['onProblem'] = ({ error }) => {
      if (error.code !== 'bad-name') throw error;
    };
    for (const emitter of retired.size === 0 ? [] : [this.scan.emitter, ...this.neighbours]) {
      const [root, { doneFile = this.template }] = [rootOf(emitter), emitter.config];
      const needed = (path: string, facts: FileFacts): string => {
        const marker = markerPath(doneFile, path, facts);
        return marker === path ? '' : posix.relative(ourRoot, root + marker);
      };
      // A name alone tells which marker it needs, unless that has a date.
      const undated = factsOf(emitter.config, { modifiedMs: 0 });
      const mayNeed = (path: string): boolean => doneFile.isDated || retired.has(needed(path, undated));
      await bounded({ emitter, owns: () => true, onProblem, time: this.scan.time }, async (inTime) => {
        for await (const file of listSource(inTime, mayNeed))
          retired.delete(needed(file.path, factsOf(emitter.config, file)));
      }).catch(unless('not-found'));
    }
    for (const marker of retired.values()) await this.remove(marker);
    retired.clear();
  }

  private factsOf(file: FileInfo): FileFacts {
    return factsOf(this.scan.emitter.config, file);
  }

  private async remove(marker: FileInfo): Promise<void> {
    const source = await this.scan.emitter.source.get();
    await bounded({ ...this.scan, signal: undefined }, () => applyAction(source, marker, { kind: 'delete' }));
  }
}

/** Empty for a name that the template cannot take, which `find` then reports. */
function markerPath(template: Template, path: string, facts: FileFacts): string {
  try {
    return template.render(path, undefined, facts);
  } catch (error) {
    if (hasCode(error, 'bad-name')) return '';
    throw error;
  }
}
