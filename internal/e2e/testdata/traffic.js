// Records in `traffic` what a player sends and what the browser lets it see of each answer.
'use strict';

const traffic = [];

function record(url, headerNames) {
  const { pathname, searchParams } = new URL(url, location);
  const names = headerNames.map(name => name.toLowerCase());
  const exchange = {
    path: pathname,
    cmcd: searchParams.has('CMCD') ? 'query' : names.some(name => name.startsWith('cmcd-')) ? 'headers' : '',
    status: 0, // stays 0 if the player gives the request up
    cacheStatus: '',
    arrivals: [], // when each piece of a streamed body came, in Unix milliseconds
  };
  traffic.push(exchange);
  return exchange;
}

window.XMLHttpRequest = class extends XMLHttpRequest {
  open(method, url, ...rest) {
    this.target = url;
    this.headerNames = [];
    super.open(method, url, ...rest);
  }

  setRequestHeader(name, value) {
    this.headerNames.push(name);
    super.setRequestHeader(name, value);
  }

  send(body) {
    const exchange = record(this.target, this.headerNames);
    this.addEventListener('load', () => {
      exchange.status = this.status;
      exchange.cacheStatus = this.getResponseHeader('Cache-Status') ?? '';
    });
    super.send(body);
  }
};

const plainFetch = window.fetch;
window.fetch = async (resource, options) => {
  const request = new Request(resource, options);
  const exchange = record(request.url, [...request.headers.keys()]);
  const response = await plainFetch(request);
  exchange.status = response.status;
  exchange.cacheStatus = response.headers.get('Cache-Status') ?? '';
  const clock = new WritableStream({ write() { exchange.arrivals.push(Date.now()); } });
  response.clone().body?.pipeTo(clock).catch(() => {}); // the player reports broken bodies
  return response;
};
