# Builds an image whose entry point is the rowtide command. Set broker.dir to /var/lib/rowtide and mount a volume there,
# so that the state folder outlives the container.
#
# This file is untested: the image has never been built or run.
FROM node:20-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# The prepare script would build, and the sources are not here yet. The native modules come prebuilt.
RUN npm ci --ignore-scripts
COPY tsconfig.json tsconfig.build.json ./
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:20-bookworm-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json pipeline.schema.json LICENSE ./
COPY docs docs
RUN chmod +x dist/cli/main.js \
  && ln -s /app/dist/cli/main.js /usr/local/bin/rowtide \
  && install -d -o node -g node /var/lib/rowtide
USER node
VOLUME /var/lib/rowtide
ENTRYPOINT ["rowtide"]
CMD ["--help"]
