import { allocate, disposable, endsWith, free, release } from '../../../shared/common/buffers';
import { crc32c } from '../../../shared/common/crc32c';
import { EnvelopeWriter } from '../../../shared/envelope/envelope-writer';
import { verifyContent } from '../../../shared/envelope/file-message';
import { toArray } from '../../support/helpers';

const SIZE = 65_536;
/** Node 20 cannot free a buffer. */
const LENGTH_ONCE_FREED = 'transfer' in ArrayBuffer.prototype ? 0 : SIZE;

test('a disposable buffer is freed by the release of its last chunk, and of no other', () => {
  const bytes = disposable(Buffer.alloc(SIZE));
  release(bytes.subarray(0, 100));
  release(bytes.subarray(SIZE));
  expect(bytes).toHaveLength(SIZE);
  release(bytes.subarray(100));
  expect(bytes).toHaveLength(LENGTH_ONCE_FREED);

  const message = disposable(Buffer.alloc(SIZE));
  endsWith(message.subarray(10, 20));
  release(message.subarray(20));
  expect(message).toHaveLength(SIZE);
  release(message.subarray(15, 20));
  expect(message).toHaveLength(LENGTH_ONCE_FREED);
});

test("a buffer that is somebody else's, or that is shared, is never freed", () => {
  const foreign = Buffer.alloc(SIZE);
  endsWith(foreign);
  release(foreign);
  const slab = Buffer.alloc(SIZE);
  release(disposable(slab.subarray(1)));
  free(slab.subarray(0, -1));
  expect([foreign.length, slab.length]).toEqual([SIZE, SIZE]);
});

test('memory that is used again is never seen through an old view', () => {
  const first = allocate(500_000).fill(1);
  const head = first.subarray(0, SIZE);
  release(first);
  expect(allocate(400_000).fill(2)).toHaveLength(400_000);
  expect([head.length, head.includes(2)]).toEqual([LENGTH_ONCE_FREED, false]);
});

if (LENGTH_ONCE_FREED === 0) {
  test('a chunk that was freed too soon fails its file, and never shortens it', async () => {
    const chunk = Buffer.alloc(SIZE);
    free(chunk);
    const writer = new EnvelopeWriter(Buffer.alloc(16));
    expect(() => crc32c(chunk)).toThrow('freed');
    expect(() => writer.addBytes(writer.openEvent('file'), chunk)).toThrow('freed');
    await expect(toArray(verifyContent({}, [chunk], Infinity))).rejects.toMatchObject({ temporary: true });
  });
}
