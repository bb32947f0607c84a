/** What `init` writes. It agrees with serverless.yml and with the deployment guide. */
export const CONFIG_TEMPLATE = `# yaml-language-server: $schema=./node_modules/xbus-filegateway/dist/config.schema.json
# The gateway's config. docs/configuration.md, in the xbus-filegateway package, explains every setting.
# "xbus-filegateway check" validates this file and tries everything that it names.
#
# Keep secrets out of git. Write \${NAME} to take a value from the environment, and never commit
# gateway.certs: it holds the account's private key.

nats-url: tls://bus.example.com:4222 # Change this.

# Register the account and its actors with Xbus's own client. Its key and certificates are then read
# from <account-name>.certs, beside this file.
account-name: gateway

# Only for a function that is open to the internet, such as the webhook.
# http:
#   token: \${GATEWAY_TOKEN}

actors:
  # Sends each matching file to the bus.
  invoices-in:
    kind: emitter
    service:
      type: file-gateway-emitter
      settings:
        source: gcs://your-project-id-inbox/*.pdf # Change this.
        message-type: printed-invoice
        confirm: delivered # Keep the file until its consumers have it. Or: accepted, by the bus
        post-action: delete # Once it is confirmed. Or: keep, or rename sent/{{ .Base }}

  # Writes each file that the bus brings.
  invoices-out:
    kind: consumer
    roles: [invoice-writer]
    service:
      type: file-gateway-consumer
      settings:
        target: gcs://your-project-id-outbox/ # Change this.
        if-exists: overwrite # Or: skip, fail, number
        # For payments, which must never arrive twice. Add the state's bucket to the module's create_buckets.
        # once: true
        # duplicates: hold # Hold a file whose content was already written, under any name.
        # state: gcs://your-project-id-state/

  # A source or target may also be sftp://, scp://, ftp://, ftps:// or file://.
  # statements-in:
  #   kind: emitter
  #   service:
  #     type: file-gateway-emitter
  #     settings:
  #       source: sftp://acme@sftp.example.com/out/*.xml
  #       source.password: \${SFTP_PASSWORD}
  #       source.host-pubkey: # Left empty, "xbus-filegateway check" shows the server's key.
  #       source.polling-interval: 1m
  #       message-type: bank-statement
  #       confirm: delivered
  #       # Outside a bucket, that needs a place for its records. Add it to the module's create_buckets.
  #       state: gcs://your-project-id-state/
`;
