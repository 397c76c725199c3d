declare module "etag1" {
  export default function etag(body: string, options: { weak: boolean }): string;
}

declare module "fresh2" {
  export default function fresh(request: object, response: object): boolean;
}
