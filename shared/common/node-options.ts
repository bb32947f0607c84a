/**
 * A small young generation is collected often, and the sockets' dead buffers with it, before they add up to a full
 * collection. Left alone, Node 24 lets it grow to 128 MiB, which a 512Mi instance cannot spare.
 */
export const YOUNG_GENERATION_FLAG = '--max-semi-space-size=1';

/** The `NODE_OPTIONS` for a process that moves files. The user's come last, and so win. */
export function nodeOptions(users = ''): string {
  return `${YOUNG_GENERATION_FLAG} ${users}`.trim();
}

/**
 * Makes glibc give large buffers back as they are freed. Otherwise they fragment the heap of a consumer whose target
 * is slow. It costs page faults, so the other functions do without.
 */
export function allocatorVariables(handler: string): Record<string, string> {
  return handler === 'consumer' ? { MALLOC_MMAP_THRESHOLD_: String(256 * 1024) } : {};
}
