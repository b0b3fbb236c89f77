// Starts Swagger UI. A file of its own, since the page's policy allows no inline script.
const schema = await (await fetch("openapi.json")).json();
// Behind a proxy, the service may sit under a path.
const servers = [{ url: new URL(".", location).href.replace(/\/$/, "") }];
SwaggerUIBundle({
  spec: { ...schema, servers },
  dom_id: "#main",
  validatorUrl: null,
  // A signed-in browser may write only with this header.
  requestInterceptor: (request) => {
    request.headers["X-Requested-With"] = "nightflow";
    return request;
  },
});
