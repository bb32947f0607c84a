import type { ConsumerConfig } from './config';

export function takesType({ messageTypes }: ConsumerConfig, messageType: string): boolean {
  return messageTypes?.includes(messageType) ?? true;
}
