// What http.js uses of wasi:http, for the type checker.
declare module 'wasi:http/types' {
  export class Fields {
    entries(): [string, Uint8Array][];
    append(name: string, value: string): void;
    delete(name: string): void;
    set(name: string, values: string[]): void;
  }
  export class IncomingRequest {
    method(): { tag: string; val?: string };
    pathWithQuery(): string | undefined;
    authority(): string | undefined;
    headers(): Fields;
    consume(): Disposable & { stream(): Disposable & { blockingRead(size: number): Uint8Array } };
  }
  export class OutgoingResponse {
    constructor(headers: Fields);
    setStatusCode(status: number): void;
    body(): OutgoingBody;
  }
  export class OutgoingBody {
    write(): Disposable & { blockingWriteAndFlush(bytes: Uint8Array): void };
    static finish(body: OutgoingBody, trailers: Fields | undefined): void;
  }
  export class ResponseOutparam {
    static set(reply: ResponseOutparam, response: { tag: 'ok'; val: OutgoingResponse }): void;
  }
}
