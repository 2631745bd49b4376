// Medplum's FHIR router over its repository in memory: node server.js PORT
// The router has no HTTP layer and no `next` links, so this adds them. It validates what is written.
import { createServer } from "node:http";
import {
  getStatus,
  indexSearchParameterBundle,
  indexStructureDefinitionBundle,
  normalizeOperationOutcome,
  validateResource,
} from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";

const LARGEST_PAGE = 20;

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

const router = new FhirRouter();
// The first part of a path names a repository, so that each test has its own.
const repositories = new Map();

async function answer(request, text) {
  const url = new URL(request.url, `http://${request.headers.host}`);
  const [, tenant, ...path] = url.pathname.split("/");
  if (!repositories.has(tenant)) repositories.set(tenant, new MemoryRepository());
  const body = text ? JSON.parse(text) : undefined;
  if (body) validateResource(body);
  const isSearch = request.method === "GET" && path.length === 1;
  const count = Math.min(Number(url.searchParams.get("_count") ?? LARGEST_PAGE), LARGEST_PAGE);
  if (isSearch) url.searchParams.set("_count", count);
  const { method, headers } = request;
  const [outcome, resource] = await router.handleRequest(
    { method, url: path.join("/") + url.search, pathname: "", body, params: {}, query: {}, headers },
    repositories.get(tenant),
  );
  const offset = Number(url.searchParams.get("_offset") ?? 0) + count;
  if (isSearch && offset < resource?.total) {
    url.searchParams.set("_offset", offset);
    resource.link = [{ relation: "next", url: url.href }];
  }
  return [outcome, resource];
}

createServer(async (request, response) => {
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const [outcome, resource] = await answer(request, Buffer.concat(chunks).toString()).catch(
    (error) => [normalizeOperationOutcome(error)],
  );
  response.writeHead(getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
}).listen(Number(process.argv[2]), "127.0.0.1");
