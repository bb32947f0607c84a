import { GatewayError } from '../../common/gateway-error';

/** The server did not prove who it is, so no credential was sent, and another try cannot lock the account. */
export class UntrustedServer extends GatewayError {
  constructor(message: string, options?: { setting?: string }) {
    super('unauthenticated', message, options);
  }
}
