import { abortable } from '../../../common/deadline';
import { GatewayError } from '../../../common/gateway-error';

/**
 * One file's run through the library, which rewords the errors of its streams and drops some. So it is never told
 * of ours: its input falls silent, and whoever waits for it gets the error from here.
 */
export class LibraryRun {
  private readonly controller = new AbortController();

  input<Chunk>(content: AsyncIterable<Chunk>): ReadableStream<Chunk> {
    const iterator = content[Symbol.asyncIterator]();
    const pull = async (stream: ReadableStreamDefaultController<Chunk>): Promise<void> => {
      const next = this.controller.signal.aborted
        ? undefined
        : await iterator.next().catch((error: unknown) => this.end(error));
      if (!next) await new Promise(() => undefined);
      else if (next.done) stream.close();
      else stream.enqueue(next.value);
    };
    return new ReadableStream<Chunk>({ pull }, { highWaterMark: 0 });
  }

  async *output<Chunk>(stream: ReadableStream<Chunk>): AsyncGenerator<Chunk> {
    const reader = stream.getReader();
    for (let next; !(next = await this.wait(reader.read())).done;) yield next.value;
  }

  wait<Value>(work: Promise<Value>): Promise<Value> {
    return abortable(work, this.controller.signal);
  }

  /** Only the first reason counts. */
  end(reason: unknown = new GatewayError('cancelled', 'the file is no longer being read')): undefined {
    this.controller.abort(reason);
  }
}
